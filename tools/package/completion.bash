# shellcheck shell=bash
# Completes cairn from its own --help.
_cairn() {
	local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} words
	local command=("${COMP_WORDS[0]}")

	((COMP_CWORD > 1)) && command+=("${COMP_WORDS[1]}")
	[[ ${command[1]} == sim ]] && ((COMP_CWORD > 2)) && command+=("${COMP_WORDS[2]}")
	words=$("${command[@]}" --help 2>/dev/null | awk -v flag="$previous" -v current="$current" \
		-v lists="$([[ $COMP_CWORD == 1 || $previous == sim ]] && echo 1)" '
		/^Example:/ { exit }
		lists && /^  [a-z]/ { print $1 }
		current ~ /^-/ && /^  --/ { print $1 }
		$1 == flag && $2 ~ /\|/ { gsub(/\|/, " ", $2); print $2 }')
	[[ $COMP_CWORD == 2 && $previous == layer && $current != -* ]] && words="create list drop"
	[[ $previous == --mesh ]] && words=$(ls /sys/class/net)
	mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}
complete -o default -F _cairn cairn
