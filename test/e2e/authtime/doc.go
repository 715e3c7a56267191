// Package authtime checks auth_time, max_age and prompt=login with each kind of provider, and the fresh login that
// personal tokens and devices need.
package authtime
