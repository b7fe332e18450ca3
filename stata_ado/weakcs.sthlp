{smcl}
{viewerjumpto "Examples" "weakcs##examples"}{...}
{viewerjumpto "Syntax" "weakcs##syntax"}{...}
{viewerjumpto "Which test is which" "weakcs##tests"}{...}
{viewerjumpto "Options" "weakcs##options"}{...}
{viewerjumpto "Sets in esttab and outreg2" "weakcs##tables"}{...}
{viewerjumpto "Remarks" "weakcs##remarks"}{...}
{viewerjumpto "Stored results" "weakcs##results"}{...}
{title:Title}

{phang}
{bf:weakcs} {hline 2} Tests and exact confidence sets that are robust to weak instruments

{pstd}
{cmd:weakcs} takes the place of {cmd:weakiv} for linear, probit and tobit models. It gives the same
tests, and finds their confidence sets without a grid, so that no piece is lost and unbounded sets
are known to be unbounded. The work is done by the weakcs program, a Python package; see
{help weakcs##remarks:Remarks}.


{marker examples}{...}
{title:Examples}

{pstd}On its own{p_end}
{phang2}{cmd:. sysuse auto, clear}{p_end}
{phang2}{cmd:. weakcs ivregress 2sls price foreign (mpg = weight length), vce(robust)}{p_end}

{pstd}The one set to report, here with few clusters{p_end}
{phang2}{cmd:. weakcs ivregress 2sls price (mpg = weight), vce(cluster turn) auto}{p_end}
{phang2}{cmd:. display e(methods)}{p_end}

{pstd}The adjusted AR test, with an HC2 variance{p_end}
{phang2}{cmd:. weakcs ivregress 2sls price (mpg = weight), vce(cluster turn) adj hc(2)}{p_end}

{pstd}After estimation, keeping the fit for further calls{p_end}
{phang2}{cmd:. ivregress 2sls price foreign (mpg = weight length)}{p_end}
{phang2}{cmd:. weakcs, null(-500) level(90) eststorewald(fit)}{p_end}
{phang2}{cmd:. weakcs, estusewald(fit) fullclr cil}{p_end}

{pstd}The stored sets, and a graph on replay{p_end}
{phang2}{cmd:. display e(clr_cset)}{p_end}
{phang2}{cmd:. matrix list e(k_ends)}{p_end}
{phang2}{cmd:. weakcs, graph(ar clr wald)}{p_end}

{pstd}Adding the results to the estimator's, for {help weakcs##tables:a table}{p_end}
{phang2}{cmd:. weakcs ivregress 2sls price (mpg = weight length), estadd}{p_end}

{pstd}A dynamic panel{p_end}
{phang2}{cmd:. webuse abdata, clear}{p_end}
{phang2}{cmd:. weakcs xtabond2 n L.n w k, gmm(L.n, lag(1 3) collapse) iv(w k) noleveleq robust auto}{p_end}

{pstd}Two endogenous regressors{p_end}
{phang2}{cmd:. sysuse auto, clear}{p_end}
{phang2}{cmd:. weakcs ivregress 2sls price (mpg trunk = weight length turn), project(_all)}{p_end}


{marker syntax}{...}
{title:Syntax}

{pstd}On its own{p_end}
{p 8 16 2}
{cmd:weakcs} {it:estimator} {depvar} [{it:controls}] {cmd:(}{it:endogenous} {cmd:=}
{it:instruments}{cmd:)} {ifin} [{it:{help weight}}] [{cmd:,} {it:estimator_options} {it:options}]

{pstd}After {it:estimator}{p_end}
{p 8 16 2}
{cmd:weakcs} [{cmd:,} {it:options}]

{pstd}As a replay{p_end}
{p 8 16 2}
{cmd:weakcs} [{cmd:,} {opt graph(tests)} {opt graphxrange(# #)} {opt graphopt(options)}
{opt l:evel(numlist)}]

{pstd}
{it:estimator} is {helpb ivregress} with its method, {cmd:ivreg2}, {cmd:ivreghdfe},
{helpb xtivreg} or {cmd:xtivreg2}; the last two with {cmd:fe} or {cmd:fd}.
With one endogenous regressor, it may also be {helpb ivprobit} or {helpb ivtobit}.
It may be {cmd:xtabond2}, with that command's own syntax and no need for {cmd:svmat}.
{cmd:aweight}s, {cmd:pweight}s and {cmd:fweight}s are allowed.
On a replay, {cmd:level()} only moves the graph's dashed lines.
{cmd:weakcs, version} shows the program's version.


{marker tests}{...}
{title:Which test is which}

{pstd}
{bf:e(clr_*) keeps weakiv's meaning.} That test is the conditional quasi-likelihood-ratio test,
which the table calls CQLR. The full CLR test, which the table calls CLR, is in
{cmd:e(fullclr_*)}. The two are the same test only with homoskedastic, independent errors.

        In the table   In e()     weakiv's name   Computed
        {hline 60}
        AR             ar         AR              always
        LM             k          K               if overidentified
        CQLR           clr        CLR             if overidentified
        J              j          J               if overidentified
        K-J            kj         K-J             if overidentified
        CLR            fullclr    none            with {cmd:fullclr}
        CIL            cil        none            with {cmd:cil}
        Adj            adj        none            with {cmd:adj}
        Wild           wild       none            with {cmd:wild}
        Auto           auto       none            with {cmd:auto}
        LC             lc         none            with {cmd:lc}
        JAR, JLM       jar, jlm   none            with {cmd:jar}, {cmd:jlm}
        UJIVE          ujive      none            with {cmd:ujive}
        tF             tf         none            with {cmd:tf}
        Wald           wald       Wald            always; not robust
        {hline 60}


{marker options}{...}
{title:Options}

{synoptset 24 tabbed}{...}
{synoptline}
{syntab:Tests}
{synopt:{opt null(numlist)}}the value of each tested coefficient; default 0{p_end}
{synopt:{opt lm}}residuals under the null; the default unless errors are i.i.d.; linear models only{p_end}
{synopt:{opt md}}reduced-form residuals; the default with i.i.d. errors, and for a probit or tobit{p_end}
{synopt:{opt l:evel(numlist)}}up to three levels: the first for sets, all for graphs{p_end}
{synopt:{opt arlevel(#)}, {opt jlevel(#)}}the level of that test alone{p_end}
{synopt:{opt kjlevel(# [#])}}the level of K-J, or those of its K and its J{p_end}
{synopt:{opt kwt(#)}}K's share of the size of K-J; default 0.8{p_end}
{synopt:{opt eq(diff|lev|sys)}}after {cmd:xtabond2}, the equations that the tests use; by default all of the line's{p_end}
{synopt:{opt noci}}tests only{p_end}
{synopt:{opt testid}}add the Kleibergen-Paap LM test of underidentification, which several regressors always have{p_end}
{synopt:{opt cuepoint}}require {cmd:e(cuebeta)}, which is otherwise stored when available, and centre {cmd:e(citable)} on it{p_end}
{synopt:{opt fullclr}, {opt cil}}add the full CLR or the CIL test; both are simulated{p_end}
{synopt:{opt auto}}add the one test to report, chosen from the design, with the reason; see {help weakcs##remarks:Remarks}{p_end}
{synopt:{opt adj}}add the adjusted AR test, for small samples: a leave-out variance and a scaled F distribution; linear models only{p_end}
{synopt:{opt hc(#)}}that variance, 2 for HC2 or 3 for HC3; by default 3 for {cmd:adj}, while {cmd:auto} chooses; it also scales the residuals of {cmd:ujive}{p_end}
{synopt:{opt wild}}add the wild bootstrap AR test, whose set is exact for its draws{p_end}
{synopt:{opt lc}}add Andrews' two-step set, and store {cmd:e(lc_distortion_cutoff)} in per cent{p_end}
{synopt:{opt gammalevel(#)}}LC's least coverage distortion, in per cent; default 5{p_end}
{synopt:{opt lcweight(name)}}LC's weight: {cmd:2sls} (the default) or {cmd:efficient}{p_end}
{synopt:{opt jar}, {opt jlm}}add the jackknife AR or LM test, for many instruments{p_end}
{synopt:{opt ujive}}add the UJIVE estimate and its set, for judges within cells{p_end}
{synopt:{opt tf}}add the tF interval, for one instrument, at 95% or 99%{p_end}
{synopt:{opt weighttype(name)}}the bootstrap's weights: {cmd:rademacher} (default), {cmd:webb} or {cmd:mammen}{p_end}
{synopt:{opt seed(#)}, {opt draws(#)}}for {cmd:fullclr}, {cmd:cil}, {cmd:wild} and {cmd:auto}; Stata's own seed is not used{p_end}

{syntab:Several coefficients}
{synopt:{opt project(varlist)}}sets by projection of AR, and of {cmd:adj} and {cmd:auto} if given, under any variance; by default {cmd:_all}, unless that would be slow{p_end}
{synopt:{opt subset(varlist)}}subset AR test of these, by Basmann's statistic or, with {cmd:md}, Sargan's; i.i.d. errors only{p_end}
{synopt:{opt conditional}}sharper critical values for {cmd:subset()}{p_end}
{synopt:{opt strong(varlist)}}take these as strongly identified{p_end}
{synopt:{opt testexog(varlist)}}exogenous regressors that join the null, after the endogenous{p_end}

{syntab:Graph}
{synopt:{opt graph(tests)}}draw 1 - p for these tests, named as in {cmd:e()}, or {cmd:all}; the legend has the table's names{p_end}
{synopt:{opt graphxrange(# #)}}the range to draw; by default, that of the drawn tests' sets and Wald's. A replay cannot go beyond the first call's range for all tests{p_end}
{synopt:{opt graphopt(options)}}passed to {helpb twoway line}{p_end}

{syntab:The estimator's results}
{synopt:{opt estadd}[{cmd:(}{it:prefix}{cmd:)}]}leave them active, with the tests and sets added{p_end}
{synopt:{opt digits(#)}}decimals of the sets {help weakcs##tables:for a table}, 0 to 15; default 3{p_end}
{synopt:{opt eststore:wald(name)}}store them{p_end}
{synopt:{opt estuse:wald(name)}}use stored ones{p_end}
{synopt:{opt display:wald}}show them{p_end}
{synoptline}

{pstd}
weakiv's grid options ({cmd:usegrid}, {cmd:gridpoints()}, {cmd:gridmult()}, {cmd:gridmin()},
{cmd:gridmax()}, {cmd:grid()} and their older forms) set the rows of {cmd:e(citable)}, at most
2,500. They change neither the sets nor the graph. {cmd:clrsims()}, {cmd:ci}, {cmd:retmat},
{cmd:exportmats} and {cmd:lmwt()} are accepted, with a note that they change nothing.

{pstd}
{cmd:cuestrong}, {cmd:forcerobust}, {cmd:project2()} and
the contour and surface options are refused. So are {cmd:acreg}, {cmd:ivreg_ss}, {cmd:conley()},
{cmd:cutoff()} and {cmd:shares()}, as {cmd:e()} holds no coordinates or shares. For spatial and
shift-share variances, give the line to {cmd:weakcs iv} in a terminal.


{marker tables}{...}
{title:Sets in esttab and outreg2}

{pstd}
Each set is also stored as a table's cell: as plain text in {cmd:e({it:test}_set)}, and as LaTeX in
{cmd:e({it:test}_tex)}. {opt digits(#)} gives their decimals, and changes no other result. An end
gets more decimals if the set is very small, or if rounding would put it on zero, the null or
another end. Cautions are not in the cell, so read the command's output too.

{phang2}{cmd:. sysuse auto, clear}{p_end}
{phang2}{cmd:. weakcs ivregress 2sls price (mpg = weight), vce(robust) auto estadd digits(1)}{p_end}
{phang2}{cmd:. estimates store iv}{p_end}

{pstd}With {cmd:esttab}, on the screen and in LaTeX{p_end}
{phang2}{cmd:. esttab iv, b(1) se(1) scalars("auto_set Robust set") modelwidth(20)}{p_end}
{phang2}{cmd:. esttab iv using table.tex, b(1) se(1) scalars("auto_tex Robust set")}{p_end}

{pstd}With {cmd:outreg2}, in any format{p_end}
{phang2}{cmd:. outreg2 using table.doc, dec(1) addtext(Robust set, "`e(auto_set)'")}{p_end}

{pstd}
Keep those quotation marks, or {cmd:addtext()} cuts the set at its comma.
These examples have not been run in Stata. They were checked against the source and help of
{cmd:estout}, and the source of {cmd:outreg2}.


{marker remarks}{...}
{title:Remarks}

{pstd}
{bf:A p-value and its set always come from one test.} With i.i.d. errors, weakiv reports p-values
of the {cmd:lm} form beside sets of the {cmd:md} form. {cmd:weakcs} keeps the sets; add {cmd:lm}
for weakiv's AR, K and J statistics, and the sets that go with them.

{pstd}
{bf:adj has its own residuals and small-sample correction}, so {cmd:lm}, {cmd:md} and {cmd:small}
do not change it. With i.i.d. errors it is the exact F test, whatever {cmd:hc()} is. It is not
available with {cmd:strong()}.

{pstd}
{bf:auto chooses from the design}, and never from the outcome or the endogenous regressors. It
takes the first of these that applies, and {cmd:e(auto_test)} names it.

{phang2}1. One endogenous regressor, with judges in four cells or more, or with many instruments
beside many controls: UJIVE.{p_end}
{phang2}2. A large, even design with up to 500 instruments: CQLR, or AR if the model is exactly
identified, with residuals under the null.{p_end}
{phang2}3. One endogenous regressor and 10 or more instruments, in a design that suits the
jackknife: JLM.{p_end}
{phang2}4. One endogenous regressor, a robust or one-way clustered variance, and under 8 effective
degrees of freedom: the wild bootstrap.{p_end}
{phang2}5. Any other design: the adjusted AR test. It has HC2 with three or more instruments and
independent rows or one-way clusters, and otherwise HC3.{p_end}

{pstd}
If the data cannot support that test, {cmd:auto} takes the next best, and cautions where the level
is in doubt. With several regressors, its projected sets are those of AR where it chooses CQLR.

{pstd}
{bf:The model comes from e()}, and the rows from {cmd:e(sample)}. The program fits the model
again, and stops with error 459 unless it finds the estimator's number of observations and
coefficients. If it cannot repeat the estimator, such as maximum likelihood with several
instruments, it checks only the number of observations, and says so. With one instrument, a maximum
likelihood estimate that differs from the two-step one gets a caution.
Your data are not changed. After an error or Break, {cmd:e()} is as it was, unless
only the graph failed. The terms that {cmd:ivreg2} dropped as collinear, or treated as exogenous,
are listed in the notes. An alias variable must first be made a copy, with {cmd:frunalias}.

{pstd}
{bf:After xtabond2}, the program reads {cmd:e(cmdline)}, builds the instruments, and checks the
number of observations and the coefficients. So its {cmd:if} cannot use {cmd:e()}, {cmd:r()} or a
scalar: save such a condition as a variable before you fit the model. The tests are always clustered by panel, or by
{cmd:cluster()}. Without {cmd:robust}, weakiv wrongly takes the differenced errors as independent.

{pstd}
{bf:A probit's sets are on the two-step scale}, with or without {cmd:twostep}. So are {cmd:null()},
the Wald results and {cmd:e(ebeta)}. To compare a maximum likelihood coefficient with a set, divide
it by sqrt(1 - rho^2), where rho is the correlation that {cmd:ivprobit} prints; a note does this for
you. Do not rescale the set, since weak instruments leave rho as uncertain as the coefficient. The
sign, and a test of 0, are the same on both scales.

{pstd}
{bf:Finding the program.} Run {cmd:weakcs stata install} in a terminal. It installs this command
in {help sysdir:PLUS}, and records where the program is in {cmd:weakcs.path}. The global macro {cmd:WEAKCS_PROGRAM}, if
set to the path of the weakcs executable, overrides that. With neither, {cmd:weakcs} is looked for
on the PATH. The program does not see Stata's {cmd:PYTHONHOME} or {cmd:PYTHONPATH}.
In batch mode on Windows, Stata cannot use {helpb shell}, so there you need Stata 16
or later with {helpb python} set up.

{pstd}
{bf:This command has not been run in Stata by its authors.} To check it on your machine, type the
following; it clears the data in memory. Where {cmd:weakiv} is installed, it also compares the two.

{phang2}{cmd:. findfile weakcs_certify.do}{p_end}
{phang2}{cmd:. do "`r(fn)'"}{p_end}


{marker results}{...}
{title:Stored results}

{pstd}
{it:test} is one of the names in {help weakcs##tests:Which test is which}. A test that the data
cannot support has missing values and no set. With {cmd:project()}, the sets of the {it:#}th tested
coefficient are stored with {cmd:p}{it:#}{cmd:_ar}, {cmd:p}{it:#}{cmd:_adj},
{cmd:p}{it:#}{cmd:_auto} and {cmd:p}{it:#}{cmd:_wald} for {it:test}.
{cmd:estadd} adds the results that are listed with {it:test}, other than the levels, and
{cmd:e(ujive_*)}, {cmd:e(adj_residuals)}, {cmd:e(auto_test)}, {cmd:e(auto_residuals)} and {cmd:e(auto_reason)}.
Its prefix may have 13 characters, or 12 with ten or more endogenous regressors.
Wald results use the estimator's {cmd:e(b)} and {cmd:e(V)}, except after a maximum likelihood
{cmd:ivprobit}, where they and {cmd:e(ebeta)} use the two-step estimate.
The table and the graph's curves are kept for a replay in hidden results, {cmd:e(weakcs_*)}.

{synoptset 32 tabbed}{...}
{p2col 5 32 36 2: Scalars}{p_end}
{synopt:{cmd:e({it:test}_chi2)}}statistic of ar, k, j, jlm, ujive and wald{p_end}
{synopt:{cmd:e({it:test}_stat)}}statistic of clr, fullclr, cil, adj, wild, auto, jar, tf and lc{p_end}
{synopt:{cmd:e({it:test}_df)}}degrees of freedom of a chi-squared statistic; missing for auto if its test has none{p_end}
{synopt:{cmd:e({it:test}_effective_df)}}effective degrees of freedom of adj, and of auto if it chooses adj{p_end}
{synopt:{cmd:e({it:test}_scale)}}the scale of that test's F distribution{p_end}
{synopt:{cmd:e({it:test}_hc)}}2 or 3, for its variance; absent with i.i.d. errors{p_end}
{synopt:{cmd:e({it:test}_p)}}p-value{p_end}
{synopt:{cmd:e({it:test}_p_error)}}error of a simulated p-value; 0 for auto if its test has none{p_end}
{synopt:{cmd:e({it:test}_level)}}confidence level{p_end}
{synopt:{cmd:e({it:test}_pieces)}}number of intervals in the set; 0 if it is empty{p_end}
{synopt:{cmd:e({it:test}_error_bound)}}error of an approximate set, on the p-value scale; 0 for auto if its set is exact{p_end}
{synopt:{cmd:e({it:test}_draws)}}number of bootstrap draws; missing if auto does not bootstrap{p_end}
{synopt:{cmd:e({it:test}_enumerated)}}1 if they are all the sign vectors, each used once; missing likewise{p_end}
{synopt:{cmd:e(lc_distortion_cutoff)}}the least coverage distortion, in per cent, at which the two-step set is the Wald interval below{p_end}
{synopt:{cmd:e(lc_wald_lower)}}lower end of that minimum-distance Wald interval; absent if infinite{p_end}
{synopt:{cmd:e(lc_wald_upper)}}its upper end, likewise{p_end}
{synopt:{cmd:e(lc_gammalevel)}}the value of {cmd:gammalevel()}{p_end}
{synopt:{cmd:e(jar_jive)}}the jackknife IV estimate, with one endogenous regressor{p_end}
{synopt:{cmd:e(jar_f_tilde)}}Mikusheva and Sun's pre-test statistic, likewise{p_end}
{synopt:{cmd:e(ujive_estimate)} {cmd:e(ujive_se)}}UJIVE and its standard error{p_end}
{synopt:{cmd:e(ujive_n)} {cmd:e(ujive_k)}}its numbers of observations and instruments{p_end}
{synopt:{cmd:e(ujive_dropped)}}the rows that it drops for a leverage of 1{p_end}
{synopt:{cmd:e(tf_f)}}the first-stage F that tF uses{p_end}
{synopt:{cmd:e(tf_critical_value)}}tF's critical value for |t|; missing if infinite{p_end}
{synopt:{cmd:e(kjk_level)} {cmd:e(kjj_level)}}levels of the two parts of K-J{p_end}
{synopt:{cmd:e(kwt)}}K's share of the size of K-J{p_end}
{synopt:{cmd:e(rk)} {cmd:e(rk_df)} {cmd:e(rk_p)}}the rank statistic on which clr conditions{p_end}
{synopt:{cmd:e(widstat)}}Kleibergen-Paap F of the first stage{p_end}
{synopt:{cmd:e(idstat)} {cmd:e(idstat_df)} {cmd:e(idstat_p)}}Kleibergen-Paap LM test, with several regressors or {cmd:testid}{p_end}
{synopt:{cmd:e(testid)}}1 if {cmd:testid} was given{p_end}
{synopt:{cmd:e(N)}}number of observations{p_end}
{synopt:{cmd:e(N_stacked)} {cmd:e(j)}}after {cmd:xtabond2}, the rows that the tests use, and its number of instruments{p_end}
{synopt:{cmd:e(N_clust)}}number of clusters; the smaller if there are two ways{p_end}
{synopt:{cmd:e(N_clust1)} {cmd:e(N_clust2)}}number of clusters in each way{p_end}
{synopt:{cmd:e(N_g)} {cmd:e(singleton)}}number of panels, and of those with one row{p_end}
{synopt:{cmd:e(g_min)} {cmd:e(g_avg)} {cmd:e(g_max)}}sizes of the panels{p_end}
{synopt:{cmd:e(overid)}}degree of overidentification{p_end}
{synopt:{cmd:e(endo_ct)} {cmd:e(wendo_ct)}}length of the list of that name{p_end}
{synopt:{cmd:e(sendo_ct)} {cmd:e(csendo_ct)}}likewise{p_end}
{synopt:{cmd:e(pwendo_ct)} {cmd:e(tinexog_ct)}}likewise{p_end}
{synopt:{cmd:e(exexog_ct)}}likewise{p_end}
{synopt:{cmd:e(iid)} {cmd:e(small)} {cmd:e(ci)}}1 for i.i.d. errors, the small-sample factor, and sets{p_end}
{synopt:{cmd:e(npd)}}1 if the covariance is not positive definite{p_end}
{synopt:{cmd:e(grid)}}always 0, since no set comes from a grid{p_end}
{synopt:{cmd:e(points)}}number of rows in {cmd:e(citable)}{p_end}

{p2col 5 32 36 2: Macros}{p_end}
{synopt:{cmd:e({it:test}_cset)}}the set as weakiv writes it, such as {cmd:[ .480799, .844084]}, {cmd:( -inf,    -1.5] U [       2, +inf )} or {cmd:null set}{p_end}
{synopt:{cmd:e({it:test}_set)}}the set rounded by {cmd:digits()}, such as {cmd:[0.481, 0.844]}, {cmd:(-inf, -1.500] U [2.000, +inf)} or {cmd:empty}{p_end}
{synopt:{cmd:e({it:test}_tex)}}the same in LaTeX, which needs no package{p_end}
{synopt:{cmd:e({it:test}_weighttype)}}the bootstrap's weights; {cmd:none} if auto does not bootstrap{p_end}
{synopt:{cmd:e(adj_residuals)}}{cmd:leave-out}, or {cmd:reduced-form} with i.i.d. errors{p_end}
{synopt:{cmd:e(auto_test)}}the test that auto stands for, as {cmd:e()} names it{p_end}
{synopt:{cmd:e(auto_residuals)}}that test's residuals{p_end}
{synopt:{cmd:e(auto_reason)}}why it was chosen{p_end}
{synopt:{cmd:e(methods)}}a sentence for a paper's methods section, on auto's test or else on adj or ujive; not added by {cmd:estadd}{p_end}
{synopt:{cmd:e(lc_lcweight)}}LC's weight: {cmd:2sls} or {cmd:efficient}{p_end}
{synopt:{cmd:e(tf_residuals)}}tF's residuals: always {cmd:reduced-form}{p_end}
{synopt:{cmd:e(cmd)} {cmd:e(cmdline)}}{cmd:weakcs}, and the command as typed{p_end}
{synopt:{cmd:e(version)}}version of the program{p_end}
{synopt:{cmd:e(waldcmd)}}the estimator{p_end}
{synopt:{cmd:e(waldmodel)}}the name in {cmd:eststorewald()}{p_end}
{synopt:{cmd:e(model)}}{cmd:linear}, {cmd:ivprobit} or {cmd:ivtobit}{p_end}
{synopt:{cmd:e(xtmodel)}}{cmd:fe} or {cmd:fd}{p_end}
{synopt:{cmd:e(method)}}{cmd:lm} or {cmd:md}{p_end}
{synopt:{cmd:e(null)}}the tested values{p_end}
{synopt:{cmd:e(level)} {cmd:e(levellist)}}the first level, and all of them{p_end}
{synopt:{cmd:e(gridpoints)}}the same as {cmd:e(points)}{p_end}
{synopt:{cmd:e(depvar)}}the outcome, under its own name even after {cmd:depname()}{p_end}
{synopt:{cmd:e(endo)}}endogenous regressors, then those in {cmd:testexog()}{p_end}
{synopt:{cmd:e(wendo)}}those that are tested{p_end}
{synopt:{cmd:e(sendo)}}those in {cmd:strong()}{p_end}
{synopt:{cmd:e(csendo)}}those left out of {cmd:subset()}{p_end}
{synopt:{cmd:e(pwendo)} {cmd:e(pwendo_nlist)}}those in {cmd:project()}, and their numbers{p_end}
{synopt:{cmd:e(inexog)} {cmd:e(tinexog)}}exogenous regressors: untested, and tested{p_end}
{synopt:{cmd:e(exexog)}}excluded instruments, then those in {cmd:testexog()}; after {cmd:xtabond2} these are labels, not variables{p_end}
{synopt:{cmd:e(robust)} {cmd:e(cluster)}}the variance options{p_end}
{synopt:{cmd:e(clustvar)}}the cluster variables{p_end}
{synopt:{cmd:e(clustvar1)} {cmd:e(clustvar2)}}each of two{p_end}
{synopt:{cmd:e(testlist)} {cmd:e(citestlist)}}the tests, and those with sets{p_end}
{synopt:{cmd:e(ptestlist)}}the tests with projected sets{p_end}

{p2col 5 32 36 2: Matrices}{p_end}
{synopt:{cmd:e({it:test}_ends)}}lower and upper end of each interval, a row for each, at full precision; a missing lower end is minus infinity and a missing upper end plus infinity; absent if the set is empty{p_end}
{synopt:{cmd:e({it:test}_end_errors)}}how far other bootstrap draws may move each end (a 95% range); missing if without limit; zeros if auto does not bootstrap{p_end}
{synopt:{cmd:e(citable)}}for one tested coefficient, the statistics and p-values on weakiv's grid, in its columns; by default 100 nulls over twice the Wald interval{p_end}
{synopt:{cmd:e(cuebeta)}}the CUE of {cmd:e(endo)}; for several regressors, only with i.i.d. errors or exact identification{p_end}
{synopt:{cmd:e(sbeta)}}the coefficients on {cmd:e(sendo)}, estimated under the null{p_end}
{synopt:{cmd:e(sw_f)}}Sanderson-Windmeijer F of each of several regressors{p_end}
{synopt:{cmd:e(ebeta)}}the estimator's coefficients on {cmd:e(endo)}{p_end}
{synopt:{cmd:e(wbeta)} {cmd:e(var_wbeta)}}those on {cmd:e(wendo)}, and their covariance{p_end}

{p2col 5 32 36 2: Functions}{p_end}
{synopt:{cmd:e(sample)}}marks the estimation sample{p_end}
{p2colreset}{...}


{title:Reference}

{phang}
Moreira and Schlemper. Confidence sets under weak identification: Theory and practice.
arXiv 2604.04279.
{p_end}
