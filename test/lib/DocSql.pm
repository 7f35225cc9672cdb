# Runs the SQL in a page of the manual, so that the page cannot drift from the product.
package DocSql;

use strict;
use warnings;
use Exporter 'import';
use PostgreSQL::Test::Utils;
use Test::More;

our @EXPORT_OK = qw(check_doc);

my $mark = '--result--';

# Runs the page's ```sql blocks in order, in one connection.  A comment on the last line of a SELECT
# states its result, columns parted by " | " and rows by " / ".  Prose may follow the result after a
# comma, a colon, a semicolon or a bracket.
sub check_doc
{
	my ($node, $page) = @_;
	my ($script, $statement, @claims) = ('', '');

	for my $line (map { split /\n/ } slurp_file($page) =~ /^```sql\n(.*?)^```$/msg)
	{
		$statement .= "$line\n" if $line !~ /^\s*(?:--|\\|$)/;
		my ($ends, $comment) = $line =~ /^(?!\s*--).*?(;)\s*(?:--\s*(.*?)\s*)?$/;

		if (defined $comment && $statement =~ /^\s*(?:SELECT|WITH|TABLE)\b/i)
		{
			push @claims, { sql => $line, result => $comment };
			$line = "\\echo $mark\n$line\n\\echo $mark";
		}
		$script .= "$line\n";
		$statement = '' if $ends;
	}

	my ($status, $output, $errors) = $node->psql('postgres', $script,
		extra_params => [ '--pset=null=NULL', '--field-separator= | ' ]);
	is($status, 0, "the SQL in $page runs") or diag $errors;
	ok(scalar @claims, "$page states results");

	my @results = $output =~ /^$mark\n(.*?)\n?^$mark$/msg;
	for my $claim (@claims)
	{
		my $result = join ' / ', split /\n/, shift(@results) // '(not run)';
		my $pattern = quotemeta(length $result ? $result : 'no rows');

		$pattern = $pattern =~ s/\bt\b/t(?:rue)?/gr =~ s/\bf\b/f(?:alse)?/gr;
		ok($claim->{result} =~ /^$pattern(?:$|[,:;] | \()/, $claim->{sql}) or diag "the result is: $result";
	}
	return;
}

1;
