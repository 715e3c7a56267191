package cli

import (
	"context"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/fields"

	"github.com/sekisho/sekisho/cmd/sekisho/internal/importexport"
	"github.com/sekisho/sekisho/internal/kube"
	"github.com/sekisho/sekisho/internal/paging"
	"github.com/sekisho/sekisho/internal/terminal"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
)

type storedResource interface{ GetMetadata() *commonv1.ObjectMeta }

// listQuery is what every list request has. Only tokens and grants have own.
type listQuery struct {
	page, labels, fields string
	own                  bool
}

// listFilter is a flag that stands for a field selector.
type listFilter struct{ flag, field, usage string }

// collection makes the commands that every kind of resource has.
type collection[M storedResource, O kube.Object] struct {
	*connection
	plural  string
	kind    kube.Kind[M, O]
	filters []listFilter
	// owned resources belong to a user.
	owned bool
	page  func(apiCall, listQuery) (found []M, next string, err error)
	get   func(call apiCall, name string) (M, error)
}

// command returns the parent of the kind's commands, with list below it.
func (r *collection[M, O]) command(alias, short string) *cobra.Command {
	cmd := group(r.plural, short, r.listCommand())
	cmd.Aliases, r.connection = []string{alias}, connectionFlags(cmd)
	return cmd
}

// run is connection.run for a command that is made before the flags are.
func (r *collection[M, O]) run(body func(apiCall, []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error { return r.connection.run(body)(cmd, args) }
}

// all yields what a query finds, and holds one page at a time.
func (r *collection[M, O]) all(call apiCall, query listQuery) iter.Seq2[M, error] {
	fetch := func(pageToken string) (paging.Page[M], error) {
		query.page = pageToken
		items, next, err := r.page(call, query)
		return paging.Page[M]{Items: items, NextPageToken: next}, err
	}
	return paging.Items(fetch, paging.Page[M].GetItems)
}

func (r *collection[M, O]) listCommand() *cobra.Command {
	var query listQuery
	cmd := &cobra.Command{Use: "list", Aliases: []string{"ls"}, Short: "List " + r.plural, Args: cobra.NoArgs, ValidArgsFunction: cobra.NoFileCompletions}
	format, flags := formatFlag(cmd), cmd.Flags()
	flags.StringVarP(&query.labels, "selector", "l", "", "a label `SELECTOR`, such as team=web")
	flags.StringVar(&query.fields, "field-selector", "", "a field `SELECTOR`, such as metadata.name!=admin")
	if r.owned {
		flags.BoolVar(&query.own, "own", false, "only your own, which is all that an ordinary user sees")
	}
	for _, filter := range r.filters {
		flags.String(filter.flag, "", filter.usage)
	}
	cmd.RunE = r.run(func(call apiCall, _ []string) error {
		for _, filter := range r.filters {
			if flag := cmd.Flag(filter.flag); flag.Changed {
				query.fields = strings.TrimPrefix(query.fields+","+filter.field+"="+fields.EscapeValue(flag.Value.String()), ",")
			}
		}
		return r.print(call, *format, r.all(call, query))
	})
	return cmd
}

func (r *collection[M, O]) getCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "get NAME...", Short: "Show " + r.plural + " by name", Args: cobra.MinimumNArgs(1), ValidArgsFunction: r.complete}
	format := formatFlag(cmd)
	cmd.RunE = r.run(func(call apiCall, names []string) error {
		found := make([]M, len(names))
		for i, name := range names {
			var err error
			if found[i], err = r.get(call, name); err != nil {
				return err
			}
		}
		if len(found) == 1 && (*format == asJSON || *format == asYAML) {
			return importexport.WriteObject(cmd.OutOrStdout(), importexport.Format(*format), r.kind.Encode(found[0]))
		}
		onePage := func(string) (paging.Page[M], error) { return paging.Page[M]{Items: found}, nil }
		return r.print(call, *format, paging.Items(onePage, paging.Page[M].GetItems))
	})
	return cmd
}

// verb makes a command that does one thing to each name. done is its report, with a %q for the name.
func (r *collection[M, O]) verb(use, short, done string, act func(call apiCall, name string) error) *cobra.Command {
	return &cobra.Command{
		Use: use + " NAME...", Short: short, Args: cobra.MinimumNArgs(1), ValidArgsFunction: r.complete,
		RunE: r.run(func(call apiCall, names []string) error {
			return call.each(names, func(name string) error { return call.report(act(call, name), done, name) })
		}),
	}
}

func (r *collection[M, O]) print(call apiCall, format outputFormat, found iter.Seq2[M, error]) error {
	out := call.cmd.OutOrStdout()
	if format == asJSON || format == asYAML {
		list := importexport.NewListWriter(out, importexport.Format(format))
		for m, err := range found {
			if err != nil {
				return err
			}
			if err := list.Add(r.kind.Encode(m)); err != nil {
				return err
			}
		}
		return list.Finish()
	}
	var rows [][]string
	for m, err := range found {
		switch {
		case err != nil:
			return err
		case format == asName:
			rows = append(rows, []string{m.GetMetadata().GetName()})
		default:
			rows = append(rows, r.kind.Cells(m))
		}
	}
	if format == asName {
		return printTable(out, rows)
	}
	if len(rows) == 0 {
		call.note("No %s found.", r.plural)
		return nil
	}
	heads := make([]string, len(r.kind.Columns))
	for i, column := range r.kind.Columns {
		heads[i] = strings.ToUpper(column)
	}
	return printTable(out, slices.Insert(rows, 0, heads))
}

// shellSpecials are not offered, since users choose their own names and some shells expand what is completed.
const shellSpecials = "$`\\\"';&|<>(){}*?!"

// complete offers the names that the server lists in the time that a person will wait.
func (r *collection[M, O]) complete(cmd *cobra.Command, given []string, prefix string) (names []string, _ cobra.ShellCompDirective) {
	err := r.run(func(call apiCall, _ []string) error {
		var cancel context.CancelFunc
		call.ctx, cancel = context.WithTimeout(call.ctx, 3*time.Second)
		defer cancel()
		for m, err := range r.all(call, listQuery{}) {
			if err != nil {
				return err
			}
			name := m.GetMetadata().GetName()
			if strings.HasPrefix(name, prefix) && !slices.Contains(given, name) && !strings.ContainsFunc(name, terminal.IsControl) && !strings.ContainsAny(name, shellSpecials) {
				names = append(names, name)
			}
		}
		return nil
	})(cmd, nil)
	if err != nil {
		cobra.CompDebugln(err.Error(), false)
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// firstThen completes the first argument one way, and the others another.
func firstThen(first, rest cobra.CompletionFunc) cobra.CompletionFunc {
	return func(cmd *cobra.Command, given []string, prefix string) ([]string, cobra.ShellCompDirective) {
		if len(given) == 0 {
			return first(cmd, nil, prefix)
		}
		return rest(cmd, given[1:], prefix)
	}
}
