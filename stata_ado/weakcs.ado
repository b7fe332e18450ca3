*! weakcs 0.3.0: exact confidence sets for IV models with weak instruments. See -help weakcs-.
* This file hands the estimator's results to the weakcs program and loads its answer. Text that
* comes from the data or from the program is handled only in Mata, which expands no macros.

program define weakcs, eclass sortpreserve
	version 14
	local caller : display "version " string(_caller()) ":"
	local line : copy local 0
	_parse comma command 0 : 0

	* These are the options that this file acts on.
	syntax [, ESTADD1 ESTADD2(name) ESTUSEwald(name) ESTSTOREwald(name) DISPLAYwald VERsion * ]

	* The program reads the others from the line. Here they are only taken from the estimator's, one
	* at a time, as a syntax statement holds at most 70. The list is written by -make options-.
	local others ///
		null() null1() null2() lm md Levellist() arlevel() jlevel() kjlevel() NOCI ///
		strong() subset() conditional project() testexog() cuepoint testid EQxtabond2() ///
		fullclr cil adj wild lc auto jar jlm ujive tf seed() draws() kwt() hc() ///
		weighttype() gammalevel() lcweight() usegrid gridpoints() gridmult() gridmin() ///
		gridmax() grid() gridlist() points() GRIDLIMits() grid1() grid2() points1() ///
		points2() gridlimits1() gridlimits2() graph() graphxrange() graphopt() digits() ///
		ci retmat exportmats lmwt() clrsims() cuestrong forcerobust conley() cutoff() ///
		shares() project2() contouropt() surfaceopt() CONTOURonly SURFACEonly
	local given : copy local 0
	foreach other of local others {
		local other : subinstr local other "()" "(string asis)"
		local 0 `", `macval(options)'"'
		syntax [, `other' * ]
	}
	local 0 : copy local given

	gettoken estimator : command
	if `"`estimator'`estusewald'"' == "" {
		if "`version'" != "" {
			Launch result --version
			exit
		}
		if "`e(cmd)'" == "weakcs" {
			Replay `macval(0)'
			exit
		}
	}
	else {
		* After an error or Break, Stata brings back the results that were active.
		tempname previous
		_estimates hold `previous', restore nullok
	}

	if `"`estimator'"' != "" {
		Supported `"`estimator'"' 198
		if "`estusewald'" != "" {
			display as error "give an estimation command or estusewald(), not both"
			exit 198
		}
		`caller' quietly `macval(command)', `macval(options)'
	}
	else if "`estusewald'" != "" {
		quietly estimates restore `estusewald'
	}
	Supported "`e(cmd)'" 301
	if "`displaywald'" != "" {
		`caller' `e(cmd)'
	}

	tempvar sample weight
	tempfile data request answer
	quietly generate byte `sample' = e(sample)
	quietly generate double `weight' = 1
	if "`e(wtype)'" != "" & "`e(cmd)'" != "xtabond2" {
		quietly replace `weight' `e(wexp)'
	}
	local token "`c(current_date)' `c(current_time)' `sample'"

	* Every row goes, since a lag may lie outside the sample. Stata restores after an error or Break.
	* The program reads an xtabond2 line again, and that may name any variable.
	unab variables : _all
	if "`e(cmd)'" != "xtabond2" {
		mata: weakcs_words()
		local variables : list variables & words
	}
	preserve
	quietly keep `variables' `sample' `weight'
	quietly save "`data'", emptyok
	restore

	mata: weakcs_request()
	Launch error stata answer "`request'" "`answer'"
	mata: weakcs_check()

	nobreak {
		if "`estadd1'`estadd2'" != "" {
			mata: weakcs_load()
		}
		if "`eststorewald'" != "" {
			quietly estimates store `eststorewald'
		}
		if "`estadd1'`estadd2'" == "" {
			ereturn post, esample(`sample')
			mata: weakcs_load()
		}
		if "`previous'" != "" {
			_estimates unhold `previous', not
		}
	}
	Show `macval(0)'
end

program define Supported
	args name code
	local known ivregress ivreg2 ivreghdfe xtivreg xtivreg2 xtabond2 ivprobit ivtobit
	if `"`name'"' == "" | !`: list name in known' {
		display as error "weakcs works with, or after, one of these:"
		display as error "`known'"
		if inlist(`"`name'"', "acreg", "ivreg_ss") {
			display as error "`name' does not store its model; give its line to -weakcs iv- in a terminal"
		}
		exit `code'
	}
end

program define Replay
	syntax [, graph(string) graphxrange(string) graphopt(string asis)  ///
		Levellist(numlist max=3 >=10 <100) * ]
	if `"`macval(options)'"' != "" | (`"`graph'"' == "" & `"`graphxrange'`macval(graphopt)'`levellist'"' != "") {
		display as error "a replay takes only graph(), with graphxrange(), graphopt() and level()"
		display as error "for other options, fit the model again or add estusewald()"
		exit 198
	}
	Show `macval(0)'
end

program define Show
	syntax [, graph(string) graphxrange(numlist ascending min=2 max=2) graphopt(string asis)  ///
		Levellist(numlist) * ]
	mata: weakcs_display(st_global("e(weakcs_text)"), "text")
	if `"`graph'"' == "" {
		exit
	}

	preserve
	quietly drop _all
	mata: weakcs_curves()
	local graph = lower("`graph'")
	local all all
	if `: list all in graph' {
		local graph `tests'
	}
	confirm variable `graph', exact
	if "`graphxrange'" != "" {
		gettoken lower upper : graphxrange
		quietly keep if inrange(null1, `lower', `upper')
	}
	else {
		mata: weakcs_crop()
	}
	if "`levellist'" == "" {
		local levellist `e(weakcs_levels)'
	}
	foreach level of local levellist {
		local heights `heights' `=`level' / 100'
	}
	graph twoway line `graph' null1, yline(`heights', lpattern(dash))           ///
		ylabel(0(.2)1) ytitle("1 - p-value") xtitle("Value under the null")     ///
		legend(on) `macval(graphopt)'
	restore
end

* Runs the program with the arguments after the first, and shows what it printed in the style that
* the first names. The command line is kept in a script, so it means the same under any login shell.
program define Launch
	gettoken style arguments : 0
	tempfile script log
	if c(os) == "Windows" {
		local script "`script'.bat"
	}
	mata: weakcs_script()
	if c(os) != "Windows" {
		quietly shell /bin/sh "`script'"
	}
	else if c(mode) != "batch" {
		quietly shell call "`script'"
	}
	else {
		* Stata for Windows ignores -shell- in batch mode.
		capture noisily version 16: python: import sfi, subprocess; weakcs_run = subprocess.run([sfi.Macro.getLocal("script")])
		if _rc {
			display as error "in batch mode on Windows, weakcs needs Stata 16 or later with Python set up"
		}
	}
	capture erase "`script'"
	mata: weakcs_log()
end

version 14
mata:

// The pieces of a string between the occurrences of one character.
string colvector weakcs_split(string scalar whole, string scalar mark)
{
	string colvector pieces
	string scalar rest
	real scalar at

	pieces = J(0, 1, "")
	rest = whole
	while ((at = strpos(rest, mark)) > 0) {
		pieces = pieces \ substr(rest, 1, at - 1)
		rest = substr(rest, at + 1, .)
	}
	return(pieces \ rest)
}

// Lines are separated by tabs, and shown as they are, without SMCL.
void weakcs_display(string scalar lines, string scalar style)
{
	displayas(style)
	display(weakcs_split(lines, char(9)), 1)
}

void weakcs_stop(string scalar lines, real scalar code)
{
	weakcs_display(lines, "error")
	exit(code)
}

void weakcs_write(string scalar path, string colvector lines)
{
	real scalar handle, i

	unlink(path)
	handle = fopen(path, "w")
	for (i = 1; i <= rows(lines); i++) fput(handle, lines[i])
	fclose(handle)
}

// Every word in the estimator's lists of terms. Those that name variables are exported.
void weakcs_words()
{
	string rowvector names
	string scalar words
	real scalar i, at

	names = tokens("depvar instd endog insts exog exogr inexog exexog partial")
	names = names, tokens("instd1 inexog1 exexog1 partial1 clustvar absvars absvar ivar tvar")
	names = ("e(" :+ names :+ ")"), ("_dta[" :+ tokens("_TStvar _TSpanel tis iis") :+ "]")
	words = ""
	for (i = 1; i <= cols(names); i++) words = words + " " + st_global(names[i])
	// depname() puts another name in e(depvar), and ivprobit may put a temporary one. The outcome is
	// then only in the line, maybe abbreviated.
	if (ustrregexm(st_global("e(cmdline)"), "[ ,)]dep[a-z]* *[(]") | substr(st_global("e(depvar)"), 1, 2) == "__") {
		names = tokens(ustrregexra(st_global("e(cmdline)"), "[^\w]", " "))
		for (i = 1; i <= cols(names); i++) {
			at = _st_varindex(names[i], 1)
			if (at < .) words = words + " " + st_varname(at)
		}
	}
	st_local("words", ustrregexra(words, "[.#()=]", " "))
}

string scalar weakcs_field(string scalar name, string scalar contents)
{
	return(name + char(9) + subinstr(subinstr(contents, char(10), " "), char(13), " "))
}

string scalar weakcs_numbers(real matrix values)
{
	if (length(values) == 0) return("")
	return(invtokens(strofreal(rowshape(values, 1), "%21.0g")))
}

void weakcs_request()
{
	string colvector lines, names
	string matrix stripe
	real matrix V
	real scalar i, size

	lines = "weakcs request 1"
	names = tokens("token data line sample weight")'
	for (i = 1; i <= rows(names); i++) {
		lines = lines \ weakcs_field(names[i], st_local(names[i]))
	}
	lines = lines \ weakcs_field("level", weakcs_numbers(st_numscalar("c(level)")))

	// The first three are hidden in some releases, and st_dir() may then leave them out.
	names = "e(" :+ ("instd" \ "insts" \ "exogr" \ st_dir("e()", "macro", "*")) :+ ")"
	for (i = 1; i <= rows(names); i++) {
		lines = lines \ weakcs_field(names[i], st_global(names[i]))
	}
	names = "e(" :+ st_dir("e()", "numscalar", "*") :+ ")"
	for (i = 1; i <= rows(names); i++) {
		lines = lines \ weakcs_field(names[i], weakcs_numbers(st_numscalar(names[i])))
	}

	// The endogenous regressors come first, so the corner of a large e(V) is enough.
	V = st_matrix("e(V)")
	size = min((rows(V), 200))
	if (size == 0) weakcs_stop("the estimator has left no e(V)", 301)
	stripe = st_matrixcolstripe("e(b)")
	lines = lines \ weakcs_field("names", invtokens(stripe[., 2]'))
	lines = lines \ weakcs_field("b", weakcs_numbers(st_matrix("e(b)")))
	lines = lines \ weakcs_field("V", weakcs_numbers(V[1..size, 1..size]))
	unlink(st_local("answer"))
	weakcs_write(st_local("request"), lines \ "end")
}

// One argument, as the script's interpreter must see it.
string scalar weakcs_quoted(string scalar word)
{
	string scalar mark

	if (c("os") == "Windows") return(char(34) + subinstr(word, "%", "%%") + char(34))
	mark = char(39)
	return(mark + subinstr(word, mark, char((39, 92, 39, 39))) + mark)
}

void weakcs_script()
{
	string rowvector words, foreign
	string colvector lines
	string scalar record, command, folders
	real scalar i

	// The record, which -weakcs stata install- writes, has one word of the command on each line.
	record = findfile("weakcs.path")
	words = "weakcs"
	if (record != "") words = cat(record)'
	if (st_global("WEAKCS_PROGRAM") != "") words = st_global("WEAKCS_PROGRAM")

	words = words, tokens(st_local("arguments"))
	command = ""
	for (i = 1; i <= cols(words); i++) command = command + weakcs_quoted(words[i]) + " "
	command = command + "> " + weakcs_quoted(st_local("log")) + " 2>&1"

	// Stata may hold these for another Python. PYTHONUSERBASE stays, for -pip install --user-.
	foreign = tokens("PYTHONHOME PYTHONPATH PYTHONPLATLIBDIR PYTHONNOUSERSITE PYTHONEXECUTABLE __PYVENV_LAUNCHER__")
	if (c("os") == "Windows") {
		// The script is in UTF-8.
		lines = "@chcp 65001 > nul" \ "@setlocal" \ ("@set " :+ foreign' :+ "=")
		weakcs_write(st_local("script"), lines \ ("@" + command + " < nul"))
	}
	else {
		// Stata, when started from the desktop, may not have the terminal's PATH.
		folders = char(36) + "PATH:" + char(36) + "HOME/.local/bin:/opt/homebrew/bin:/usr/local/bin"
		lines = ("export PATH=" + char(34) + folders + char(34)) \ ("unset " + invtokens(foreign))
		weakcs_write(st_local("script"), lines \ (command + " < /dev/null"))
	}
}

// The line with tabs put in, after a space where there is one, so that no piece passes 79 columns.
string scalar weakcs_wrapped(string scalar line)
{
	string scalar done, rest, piece
	real scalar at

	done = ""
	rest = line
	while (udstrlen(rest) > 79) {
		piece = udsubstr(rest, 1, 79)
		at = strrpos(piece, " ")
		if (at > 1) piece = substr(piece, 1, at)
		if (piece == "") break
		done = done + piece + char(9)
		rest = substr(rest, strlen(piece) + 1, .)
	}
	return(done + rest)
}

void weakcs_log()
{
	string colvector lines
	real scalar i

	if (!fileexists(st_local("log"))) return
	lines = cat(st_local("log"))
	for (i = 1; i <= rows(lines); i++) lines[i] = weakcs_wrapped(lines[i])
	if (rows(lines) > 0) weakcs_display(invtokens(lines', char(9)), st_local("style"))
}

// The answer's lines, the last of them empty. cat() would cut the long ones.
string colvector weakcs_answer()
{
	string scalar contents
	real scalar handle, size

	if (!fileexists(st_local("answer"))) return("")
	handle = fopen(st_local("answer"), "r")
	fseek(handle, 0, 1)
	size = ftell(handle)
	fseek(handle, 0, -1)
	contents = (size > 0 ? fread(handle, size) : "")
	fclose(handle)
	return(weakcs_split(contents, char(10)))
}

// Stops unless there is a whole answer to this very request, and it is no refusal.
void weakcs_check()
{
	string colvector lines, fields
	string scalar cure

	lines = weakcs_answer()
	cure = char(9) + "In a terminal, run: weakcs stata install"
	if (rows(lines) < 4) {
		weakcs_stop("The weakcs program gave no answer. Its messages, if any, are above." + cure, 601)
	}
	if (lines[1] != "weakcs answer 1 " + st_local("token") | lines[rows(lines) - 1] != "end") {
		weakcs_stop("The answer is cut short, or is not to this request." + cure, 610)
	}
	fields = weakcs_split(lines[2], char(9))
	if (fields[1] == "error") {
		weakcs_stop(invtokens(fields[3..rows(fields)]', char(9)), strtoreal(fields[2]))
	}
}

string matrix weakcs_stripe(string scalar names)
{
	return((J(cols(tokens(names)), 1, ""), tokens(names)'))
}

// Each line is a kind, a name in e(), visible or hidden, and the contents.
void weakcs_load()
{
	string colvector lines, fields
	string scalar name
	real matrix values
	real scalar i

	lines = weakcs_answer()
	for (i = 2; i <= rows(lines) - 2; i++) {
		fields = weakcs_split(lines[i], char(9))
		name = "e(" + fields[2] + ")"
		st_global(name, "")
		if (fields[1] == "scalar") st_numscalar(name, strtoreal(fields[4]))
		if (fields[1] == "macro") {
			st_global(name, invtokens(fields[4..rows(fields)]', char(9)), fields[3])
		}
		if (fields[1] == "matrix") {
			values = colshape(strtoreal(tokens(fields[6])), cols(tokens(fields[5])))
			st_matrix(name, values, fields[3])
			st_matrixrowstripe(name, weakcs_stripe(fields[4]))
			st_matrixcolstripe(name, weakcs_stripe(fields[5]))
		}
	}
}

// Makes a data set of the curves: the null in null1, and 1 - p in a variable for each test.
void weakcs_curves()
{
	string matrix stripe
	string rowvector names
	string colvector labels
	real matrix values
	real scalar i

	values = st_matrix("e(weakcs_curves)")
	if (rows(values) == 0) weakcs_stop("graph() needs the sets of one coefficient.", 198)
	stripe = st_matrixcolstripe("e(weakcs_curves)")
	names = stripe[., 2]'
	st_addobs(rows(values))
	st_store(., st_addvar("double", names), values)
	labels = weakcs_split(st_global("e(weakcs_labels)"), char(9))
	for (i = 1; i <= rows(labels); i++) st_varlabel(names[i], labels[i])
	st_local("tests", invtokens(names[2..cols(names)]))
}

// Keeps the nulls that the drawn tests need. Row i of the ranges belongs to variable i.
void weakcs_crop()
{
	real matrix ranges
	real colvector nulls

	ranges = st_matrix("e(weakcs_ranges)")
	if (rows(ranges) == 0) return
	ranges = ranges[st_varindex(tokens(st_local("graph"))), .]
	nulls = st_data(., "null1")
	st_keepobsif((nulls :>= min(ranges)) :& (nulls :<= max(ranges)))
}

end
