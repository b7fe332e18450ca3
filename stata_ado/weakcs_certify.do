* Checks weakcs.ado in a real Stata. It clears the data in memory, and stops at the first failure.
* The expected numbers are those of -weakcs iv- on the same data, so they test the path through
* Stata. The first check is independent of weakcs, and so is the comparison with weakiv.

version 14
clear

capture program drop Expect
program define Expect
	args result value
	* Only a matrix expression can take an element from a matrix in e() in every release.
	tempname pair
	matrix `pair' = (`result', `value')
	assert reldif(`pair'[1,1], `pair'[1,2]) < 1e-6 & !missing(`pair'[1,1])
end

* The draws are arithmetic, so that they are the same in every release.
set obs 400
forvalues j = 1/7 {
	generate double s = _n + 1000 * `j'
	generate double r`j' = invnormal((mod(mod(s * s * s, 1000003) * 7901, 1000003) + .5) / 1000003)
	drop s
}
generate id = floor((_n + 7) / 8)
generate t = mod(_n - 1, 8) + 1
generate g = mod(_n, 3) + 1
generate n = mod(_n, 4) + 1
rename (r1 r2 r3 r4) (z1 z2 z3 w)
generate double x = .3 * z1 + .2 * z2 + .3 * w + r5 + id / 50
generate double x2 = .8 * z3 + .3 * z2 + .5 * r5 + r6
generate double y = .5 * x + w + .6 * r5 + r7 * (1 + abs(z1) / 2) + id / 25
generate high = y > 1
generate unit = "unit " + string(id)
xtset id t
datasignature
local signature `r(datasignature)'

* AR is k times the F statistic of the instruments in the reduced form.
regress y w z1 z2
test z1 z2
local ar = 2 * r(F)
ivregress 2sls y w (x = z1 z2), small
weakcs
Expect e(ar_chi2) `ar'

* On its own, with the official estimators.
weakcs ivregress 2sls y w (x = z1 z2)
Expect e(N) 400
Expect e(ar_chi2) 8.65920186
Expect e(clr_stat) 7.46872932
Expect el(e(clr_ends),1,1) 0.190299823
Expect el(e(clr_ends),1,2) 0.913655421

weakcs ivregress 2sls y w (x = z1 z2) if t > 2 [aw=n], vce(cluster id) small null(.5)
Expect e(N) 300
Expect e(ar_chi2) 1.49366765
Expect e(clr_stat) 0.941443911
Expect el(e(clr_ends),1,1) -0.502445705
Expect el(e(clr_ends),1,2) 0.740683199

weakcs ivregress liml y w (x = z1 z2) [fw=n], lm level(90)
Expect e(N) 1000
Expect e(ar_chi2) 11.5198386
Expect e(clr_stat) 10.8321594
Expect el(e(clr_ends),1,1) 0.259320142
Expect el(e(clr_ends),1,2) 0.67730774

weakcs ivregress gmm y w (x = z1 z2), md
Expect e(N) 400
Expect e(ar_chi2) 6.5175046
Expect e(clr_stat) 5.89951617
Expect el(e(clr_ends),1,1) 0.1196593
Expect el(e(clr_ends),1,2) 0.893371853

weakcs ivregress 2sls y w i.g (x = z1 L.z2 i.g#c.z2), vce(robust)
Expect e(N) 350
Expect e(ar_chi2) 8.42478988
Expect e(clr_stat) 4.40367439
Expect el(e(clr_ends),1,1) 0.0197419649
Expect el(e(clr_ends),1,2) 0.99962235

weakcs ivregress 2sls y w (x x2 = z1 z2 z3), project(_all)
Expect e(N) 400
Expect e(ar_chi2) 8.87172043
Expect e(clr_stat) 7.67896987
Expect el(e(p1_ar_ends),1,1) 0.039603662
Expect el(e(p1_ar_ends),1,2) 1.03493632

weakcs ivregress 2sls y w (x x2 = z1 z2 z3), subset(x)
Expect e(N) 400
Expect e(ar_chi2) 8.47911854
Expect el(e(ar_ends),1,1) 0.133855156
Expect el(e(ar_ends),1,2) 0.975711172

weakcs ivregress 2sls y w (x x2 = z1 z2 z3), strong(x2)
Expect e(N) 400
Expect e(ar_chi2) 8.59190233
Expect e(clr_stat) 7.39849858
Expect el(e(clr_ends),1,1) 0.191684556
Expect el(e(clr_ends),1,2) 0.937073899

weakcs ivregress 2sls y w (x = z1 z2), testexog(w) null(.5 1)
Expect e(N) 400
Expect e(ar_chi2) 6.47067479
Expect e(clr_stat) 5.33975791

weakcs xtivreg y w (x = z1 z2), fe
Expect e(N) 400
Expect e(ar_chi2) 7.16233036
Expect e(clr_stat) 5.27480282
Expect el(e(clr_ends),1,1) 0.0862293325
Expect el(e(clr_ends),1,2) 0.867005515

weakcs xtivreg y w (x = z1 z2), fd vce(robust)
Expect e(N) 350
Expect e(ar_chi2) 8.03529665
Expect e(clr_stat) 7.32693373
Expect el(e(clr_ends),1,1) 0.274676885
Expect el(e(clr_ends),1,2) 1.09161949

* Probit and tobit. After twostep, the program also repeats Stata's coefficient, or stops.
weakcs ivprobit high w (x = z1 z2), twostep
Expect e(N) 400
Expect e(ar_chi2) 11.5137906
Expect e(clr_stat) 10.314743
Expect el(e(clr_ends),1,1) 0.256334423
Expect el(e(clr_ends),1,2) 0.924024382

weakcs ivprobit high w (x = z1 z2), vce(cluster id)
Expect e(N) 400
Expect e(ar_chi2) 9.12655106
Expect e(clr_stat) 8.28803357
Expect el(e(clr_ends),1,1) 0.189406283
Expect el(e(clr_ends),1,2) 0.926929802

* With one instrument, maximum likelihood is the two-step estimate on another scale.
ivprobit high w (x = z1)
matrix b = e(b)
local converted = b[1, 1] * cosh(b[1, colsof(b) - 1])
weakcs
assert reldif(el(e(ebeta), 1, 1), `converted') < 1e-3

weakcs ivtobit y w (x = z1 z2), ll(1) twostep
Expect e(N) 400
Expect e(ar_chi2) 8.62950074
Expect e(clr_stat) 6.70539812
Expect el(e(clr_ends),1,1) 0.169538545
Expect el(e(clr_ends),1,2) 0.992554095

weakcs ivtobit y w (x = z1 z2), ll(0) ul(3) vce(cluster id)
Expect e(N) 400
Expect e(ar_chi2) 7.12872837
Expect e(clr_stat) 6.46329552
Expect el(e(clr_ends),1,1) 0.148538318
Expect el(e(clr_ends),1,2) 0.972842444

* Here xtivreg marks the third period as part of its sample, but does not use it.
xtivreg y w (x = z1 z2) if t > 2, fd
local used = e(N)
weakcs
assert e(N) == `used'

* After estimation: the sample, a string cluster variable, stored estimates, a replay and a graph.
ivregress 2sls y w (x = z1 z2) if g > 1, vce(cluster unit)
weakcs, eststorewald(fit)
assert e(sample) == (g > 1)
local p = e(clr_p)
weakcs
weakcs, graph(ar clr wald) graphxrange(-1 2) level(90 95) graphopt(title("A title, with a comma"))
assert e(sample) == (g > 1)
weakcs, graph(clr)
assert e(sample) == (g > 1)
weakcs, estusewald(fit) graph(all)
assert e(sample) == (g > 1) & e(N) == 267
weakcs, estusewald(fit) estadd(w_) fullclr cil
assert "`e(cmd)'" == "ivregress" & "`e(w_fullclr_cset)'" != "" & "`e(w_cil_cset)'" != ""
Expect e(w_clr_p) `p'
estimates drop fit

* The sets for a table. Mata reads the LaTeX as it is stored.
weakcs ivregress 2sls y w (x = z1 z2)
assert "`e(clr_set)'" == "[0.190, 0.914]"
weakcs ivregress 2sls y w (x = z1 z2), estadd(w_) digits(2)
assert "`e(w_clr_set)'" == "[0.19, 0.91]"
mata: assert(st_global("e(w_clr_tex)") == "\([0.19, 0.91]\)")
capture noisily weakcs, digits(-1)
assert _rc == 198 & "`e(w_clr_set)'" == "[0.19, 0.91]"

* Where esttab and outreg2 are installed, a cell must reach their files whole. This one is unbounded.
weakcs ivregress 2sls y w (x = g), estadd
assert "`e(ar_set)'" == "(-inf, +inf)"
tempfile table
capture which esttab
if !_rc {
	esttab . using "`table'.tex", tex scalars("ar_tex Robust set") replace
	mata: assert(any(strpos(cat(st_local("table") + ".tex"), "\((-\infty, +\infty)\)")))
	esttab . using "`table'.csv", csv scalars("ar_set Robust set") replace
	mata: assert(any(strpos(cat(st_local("table") + ".csv"), char(34) + "(-inf, +inf)" + char(34))))
	erase "`table'.tex"
	erase "`table'.csv"
}
capture which outreg2
if !_rc {
	* outreg2 may cut a name at its first period, and a tempfile has one.
	confirm new file weakcs_certify_table.txt
	outreg2 using weakcs_certify_table.txt, addtext(Robust set, "`e(ar_set)'")
	mata: st_local("whole", strofreal(any(strpos(cat("weakcs_certify_table.txt"), "(-inf, +inf)"))))
	erase weakcs_certify_table.txt
	assert `whole'
}

* The tests that weakiv lacks. With i.i.d. errors, the adjusted test is the exact F test.
weakcs ivregress 2sls y w (x = z1 z2), adj
Expect e(adj_stat) `ar'

weakcs ivregress 2sls y w (x = z1 z2), vce(cluster id) auto adj hc(2)
Expect e(adj_p) 0.0494977187
Expect e(adj_effective_df) 40.8444349
Expect e(auto_p) 0.0240310664
Expect el(e(auto_ends),1,2) 0.851800524
assert "`e(auto_test)'" != "" & "`e(methods)'" != ""

weakcs ivregress 2sls y i.t (x = i.id), vce(robust) ujive jar jlm
Expect e(ujive_estimate) 1.79129697
Expect e(ujive_se) 0.693730471
Expect e(ujive_p) 0.0911106763
Expect e(jar_p) 0.00549144347
Expect e(jlm_p) 0.0131541054

weakcs ivregress 2sls y w (x = z1), vce(cluster id) tf lc wild draws(999) seed(1) weighttype(webb)
Expect e(tf_f) 70.53224
Expect e(lc_p) 0.041763378
Expect e(wild_p) 0.042

* The options that need coordinates or shares are refused, as is their estimator.
capture noisily weakcs ivregress 2sls y w (x = z1), conley(z2 z3) cutoff(100)
assert _rc == 198
capture noisily weakcs acreg y w (x = z1)
assert _rc == 198

* The grid options set the rows of e(citable).
weakcs ivregress 2sls y w (x = z1 z2), gridmin(0) gridmax(1) gridpoints(5)
assert e(points) == 5
Expect el(e(citable),2,1) .25
Expect el(e(citable),1,3) e(ar_chi2)

* depname() only renames the outcome.
generate double outcome = y
varabbrev weakcs ivregress 2sls outc w (x = z1 z2), depname(wage)
Expect e(ar_chi2) 8.65920186
drop outcome

* Refusals leave the estimator's results, and changed data are noticed.
ivregress 2sls y w (x = z1 z2)
capture noisily weakcs, small
assert _rc == 198 & "`e(cmd)'" == "ivregress"
capture noisily weakcs xtivreg y w (x = z1 z2), fe null(1 2)
assert _rc == 198 & "`e(cmd)'" == "ivregress" & e(sample)
preserve
replace y = y + 1 in 1
capture noisily weakcs
assert _rc == 459
restore

* A program that cannot be started is an error.
local program : copy global WEAKCS_PROGRAM
global WEAKCS_PROGRAM "no such program"
capture noisily weakcs
local code = _rc
global WEAKCS_PROGRAM : copy local program
assert `code' == 601

datasignature
assert "`r(datasignature)'" == "`signature'"

* Where weakiv is installed, with avar, the two commands must give the same table over the grid.
capture which weakiv
if !_rc {
	capture which avar
}
if _rc {
	display as result "Install weakiv and avar to compare weakcs with them."
}
else {
	tempname theirs ours
	foreach options in "vce(robust)" "vce(robust) md" "vce(cluster id) small" {
		weakiv ivregress 2sls y w (x = z1 z2), `options' gridpoints(21)
		matrix `theirs' = e(citable)
		weakcs ivregress 2sls y w (x = z1 z2), `options' gridpoints(21)
		matrix `ours' = e(citable)
		* Column 12 is CLR's p-value, where weakiv's Simpson rule errs by up to .01 on these data.
		assert mreldif(`ours', `theirs') < .02
		matrix `theirs' = `theirs'[1..., 1..11], `theirs'[1..., 13..14]
		matrix `ours' = `ours'[1..., 1..11], `ours'[1..., 13..14]
		assert mreldif(`ours', `theirs') < 1e-6
	}
	display as result "weakcs agrees with weakiv."
}

* Dynamic panels. The program stops unless it finds xtabond2's N and coefficients.
capture which xtabond2
if _rc {
	display as result "Install xtabond2 to check dynamic panels."
}
else {
	weakcs xtabond2 y L.y w, gmm(L.y, lag(1 3) collapse) iv(w) noleveleq robust
	Expect e(N) 300
	Expect e(ar_chi2) 8.27767975

	weakcs xtabond2 y L.y x w i.t if id > 2, gmm(L.(y x), collapse) iv(w z? i.t) twostep robust small eq(diff)
	Expect e(N) 336
	Expect e(ar_chi2) 16.9552455

	weakcs xtabond2 y L.y w, gmm(L.y, lag(1 2)) iv(w, eq(level)) orthogonal h(2) null(0 1)
	Expect e(N) 350
	Expect e(ar_chi2) 25.1725716

	* After estimation, with weights, and with a gap in some panels.
	preserve
	drop if t == 4 & mod(id, 5) == 0
	generate size = mod(id, 3) + 1
	xtabond2 y L.y w [aw=size], gmm(L.y, collapse) iv(w) orthogonal robust
	local used = e(N)
	weakcs, auto
	assert e(N) == `used' & e(N_stacked) > `used'
	restore
}

* The community's estimators. The file ends here, without failing, if one is not installed.
local absent
foreach command in ivreg2 xtivreg2 ivreghdfe {
	capture which `command'
	if _rc {
		display as result "The official estimators passed. Install `command' to check the rest."
		local absent yes
	}
}
if "`absent'" != "" exit

weakcs ivreg2 y w (x = z1 z2) [pw=n], partial(w)
Expect e(N) 400
Expect e(ar_chi2) 2.68138688
Expect e(clr_stat) 2.54925489
Expect el(e(clr_ends),1,1) -0.141238707
Expect el(e(clr_ends),1,2) 0.883709856

weakcs ivreg2 y w (x = z1 z2), cluster(id t) gmm2s
Expect e(N) 400
Expect e(ar_chi2) 3.20606853
Expect e(clr_stat) 2.96842772
Expect el(e(clr_ends),1,1) -0.658145239
Expect el(e(clr_ends),1,2) 2.15660222

weakcs ivreg2 y w (x = z1 z2), robust bw(3) kernel(parzen)
Expect e(N) 400
Expect e(ar_chi2) 5.72205375
Expect e(clr_stat) 5.16098034
Expect el(e(clr_ends),1,1) 0.0872352638
Expect el(e(clr_ends),1,2) 0.903492546

weakcs ivreg2 y w (x = z1 z2), dkraay(2) md
Expect e(N) 400
Expect e(ar_chi2) 4.98313076
Expect e(clr_stat) 4.10354427
Expect el(e(clr_ends),1,1) 0.0137777249
Expect el(e(clr_ends),1,2) 0.828495495

weakcs xtivreg2 y w (x = z1 z2), fe cluster(id)
Expect e(N) 400
Expect e(ar_chi2) 4.41558142
Expect e(clr_stat) 3.52247797
Expect el(e(clr_ends),1,1) -0.036769189
Expect el(e(clr_ends),1,2) 0.814130801

weakcs xtivreg2 y w (x = z1 z2), fd small
Expect e(N) 350
Expect e(ar_chi2) 15.1067628
Expect e(clr_stat) 13.3781742
Expect el(e(clr_ends),1,1) 0.386513864
Expect el(e(clr_ends),1,2) 1.03524356

weakcs ivreghdfe y w (x = z1 z2), absorb(id t) cluster(id)
Expect e(N) 400
Expect e(ar_chi2) 5.78950522
Expect e(clr_stat) 3.78063435
Expect el(e(clr_ends),1,1) -0.0158156448
Expect el(e(clr_ends),1,2) 0.824841155

display as result "All checks passed."
