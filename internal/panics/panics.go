// Package panics turns a panic into an error, so that one bad request cannot end the process.
//
// A panic can be recovered only on its own goroutine. Every goroutine that works on a caller's input
// therefore runs that work inside Catch.
package panics

import (
	"fmt"
	"runtime/debug"
)

// Error is a panic that Catch recovered. Its text includes the stack, so it is for the log and not for a caller.
type Error struct {
	// Value is what was passed to panic.
	Value any
	Stack []byte
}

func (e *Error) Error() string {
	return fmt.Sprintf("panic: %v\n%s", e.Value, e.Stack)
}

// Catch runs work and returns its error. If work panics, it returns an *Error.
func Catch(work func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = &Error{Value: value, Stack: debug.Stack()}
		}
	}()
	return work()
}
