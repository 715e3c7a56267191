package cli

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sekisho/sekisho/cmd/sekisho/internal/remote"
	"github.com/sekisho/sekisho/internal/terminal"
)

// completionTimeout is about as long as a person will wait after pressing Tab.
const completionTimeout = 3 * time.Second

// completeNames is a cobra.CompletionFunc that offers the names that the server lists within completionTimeout.
func (r *resource[M, O]) completeNames(
	cmd *cobra.Command, given []string, prefix string,
) ([]string, cobra.ShellCompDirective) {
	ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
	defer cancel()
	call, err := r.connection.newCall(ctx, cmd)
	if err != nil {
		cobra.CompDebugln(err.Error(), false)
		return nil, cobra.ShellCompDirectiveNoFileComp
	}

	var names []string
	for item, err := range r.listAll(call, listQuery{}) {
		if err != nil {
			cobra.CompDebugln(err.Error(), false)
			break
		}
		name := item.GetMetadata().GetName()
		if strings.HasPrefix(name, prefix) && !slices.Contains(given, name) && isShellSafe(name) {
			names = append(names, name)
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// isShellSafe reports whether a name may be offered. Users choose their own names, and some shells expand the
// text that they complete.
func isShellSafe(name string) bool {
	const metacharacters = "$`\\\"';&|<>(){}*?!"
	return !strings.ContainsFunc(name, terminal.IsControl) && !strings.ContainsAny(name, metacharacters)
}

// completeServers is a cobra.CompletionFunc that offers the servers that have a stored login.
func completeServers(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
	logins, _ := remote.ReadLogins() // Completion has nowhere to report an error.
	return slices.Sorted(maps.Keys(logins.Servers)), cobra.ShellCompDirectiveNoFileComp
}

// completeFirstThenRest completes the first argument with one function, and all later ones with another.
func completeFirstThenRest(first, rest cobra.CompletionFunc) cobra.CompletionFunc {
	return func(cmd *cobra.Command, given []string, prefix string) ([]string, cobra.ShellCompDirective) {
		if len(given) == 0 {
			return first(cmd, nil, prefix)
		}
		return rest(cmd, given[1:], prefix)
	}
}

// completeOnlyFirst completes the first argument, and offers nothing after it.
func completeOnlyFirst(first cobra.CompletionFunc) cobra.CompletionFunc {
	return completeFirstThenRest(first, cobra.NoFileCompletions)
}

// completeFlagWith offers a fixed list of values for a flag.
func completeFlagWith(cmd *cobra.Command, flag string, values ...string) {
	complete := cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, complete))
}
