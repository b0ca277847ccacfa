# Turns the --help of a command into a man page. Takes the variables name, summary, version and related.
function escaped(text) {
	gsub(/\\/, "\\e", text)
	gsub(/-/, "\\-", text)
	gsub(/'/, "\\(aq", text)
	return text ~ /^\./ ? "\\&" text : text
}

NR == 1 {
	print ".TH " toupper(name) " 1 \"\" \"Cairn " version "\""
	print ".SH NAME\n" escaped(name) " \\- " summary
	print ".SH SYNOPSIS\n" escaped(substr($0, length("Usage: ") + 1))
	print ".SH DESCRIPTION"
	next
}
/^Example:/ {
	print ".SH EXAMPLE\n.nf"
	in_example = 1
	next
}
in_example {
	print escaped(substr($0, 3))
	next
}
/^$/ {
	gap = NR > 2
	next
}
/^  [-a-z]/ {
	if (/^  --/ && !in_options++)
		print ".SH OPTIONS"
	term = /^  --/ && substr($0, length($1) + 4, 1) ~ /[^ ]/ ? $1 " " $2 : $1
	print ".TP\n\\fB" escaped(term) "\\fR"
	$0 = substr($0, length(term) + 3)
	gap = 0
}
NF {
	sub(/^ +/, "")
	print (gap ? ".PP\n" : "") escaped($0)
	gap = 0
}
END {
	print ".fi\n.SH SEE ALSO\n" escaped(related)
}
