import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import weakcs
from tests.support import definitions as dense
from tests.support.adjusted import DenseAdjusted, same
from weakcs.cli.main import main
from weakcs.covariance import neighbours

pytestmark = pytest.mark.filterwarnings("ignore::weakcs.ValidityWarning")
NULL = 0.3
MODEL = {"y": "y", "x": "x", "z": "z1 z2", "controls": "w", "conley": "lat lon", "null": NULL}


def sample(seed=0, places=150, periods=1, lat=(30, 38), lon=(-95, -85)):
    rng, n = np.random.default_rng(seed), places * periods
    t, unit = np.divmod(np.arange(n), places)
    z1, z2, w, u, v = rng.normal(size=(5, n))
    where = {"lat": rng.uniform(*lat, places)[unit], "lon": rng.uniform(*lon, places)[unit]}
    data = {"y": u + v + z1 / 3, "x": z1 + z2 / 2 + v, "z1": z1, "z2": z2, "w": w, **where}
    return pd.DataFrame(data | {"id": unit, "t": t, "pop": rng.lognormal(size=n)})


def expected(data, K, *, null=False, weights=None, effects=()):
    W = np.column_stack([data.w, np.ones(len(data)), *(dense.dummies(data[e]) for e in effects)])
    form = dense.pairwise_form(data[["y", "x"]], data[["z1", "z2"]], W, K, weights, null=null)
    return dense.anderson_rubin(*form, NULL)


def ar(data, **options):
    return weakcs.iv(data, **MODEL | {"tests": "ar"} | options)["ar"]


def ends(pieces):
    infinite = (-np.inf, np.inf)
    return sorted(infinite[j] if e is None else e for piece in pieces for j, e in enumerate(piece))


@pytest.mark.parametrize(("residuals", "key"), [("reduced-form", "reduced"), ("null", "null")])
def test_the_reference_sets_are_met_and_keep_the_values_of_negative_variance(
    shared, cases, residuals, key
):
    chosen = [c for c in cases.values() if c["method"] == "conley" and key in c["computed"]]
    frames = {name: pd.read_csv(shared / "data" / name) for name in {c["data"] for c in chosen}}
    assert len(chosen) == 9
    for case in chosen:
        o, known = case["options"], case["computed"]
        # fixest's sphere has another radius, and a box that is not ours.
        if o["distance"] == "fixest-spherical":
            continue
        options = {"cutoff": o["cutoff"], "spatial_kernel": o["kernel"], "condition": o.get("if")}
        options |= {"distance": o["distance"].split("-")[0], "residuals": residuals}
        data = frames[case["data"]]
        found = weakcs.iv(data, **case["model"], conley="lat lon", tests="ar", **options).to_dict()
        negative = known[key].get("negative_variance", [])
        assert found["tests"]["ar"]["statistic"] == pytest.approx(known[key]["ar0"], 1e-9)
        pieces = known[key]["set"] + negative
        assert ends(found["tests"]["ar"]["intervals"]) == pytest.approx(ends(pieces), 1e-9)
        assert any("variance is negative on" in note for note in found["notes"]) == bool(negative)
        if "se" in known:
            assert found["estimate"]["se"] == pytest.approx(known["se"], 1e-9)


@pytest.mark.parametrize("name", "ABCEF")
def test_an_acreg_line_gives_acregs_variance_in_a_panel(shared, cases, name):
    """The cases are OLS, which is printed beside 2SLS with any instrument."""
    case = cases[f"conley_acreg_panel_{name}"]
    o, data = case["options"], pd.read_csv(shared / "data" / case["data"])
    line = "acreg y x2 (x1 = lat), spatial latitude(lat) longitude(lon) dist(40)"
    line += " bartlett" * (o["kernel"] == "bartlett")
    if "id" in o:
        line += f" id(id) time(t) lag({o['lag']}) lagdist({o.get('lagdist', 0)}) hac"
    found = weakcs.iv(data, line, sets=False).estimates
    assert found.ols_se.item() ** 2 == pytest.approx(case["peer"]["variance"], 1e-9)


@pytest.mark.parametrize("formula", ["haversine", "acreg", "fixest"])
@pytest.mark.parametrize("kernel", ["uniform", "bartlett"])
@pytest.mark.parametrize(
    "region", [{}, {"lon": (175, 185)}, {"lat": (85, 90), "lon": (-180, 180)}], ids=str
)
def test_it_is_the_sum_over_pairs_also_at_the_date_line_and_the_pole(formula, kernel, region):
    data = sample(periods=2, **region)
    data["lon"] -= 360 * ((data.lon > 180) & (data.id % 2))
    K = dense.spatial_weights(data, 130, kernel, formula)
    options = {"cutoff": 130, "spatial_kernel": kernel, "distance": formula}
    found = ar(data, **options, aweight="pop", absorb="t")
    assert found.statistic == pytest.approx(expected(data, K, weights=data["pop"], effects="t"))


@pytest.mark.parametrize("hac", [True, False])
@pytest.mark.parametrize(("lags", "between"), [(0, 0), (2, 0), (3, 1), (0, 2)])
def test_units_that_move_and_have_gaps_get_the_weights_of_an_acreg_line(lags, between, hac):
    data = sample(places=50, periods=6).sample(frac=0.85, random_state=0)
    data["lat"] += data.t * (data.id % 3) / 4
    space = dense.spatial_weights(data, 120, "bartlett", "acreg")
    K = dense.panel_weights(data, space, lags, between, tapered=hac)
    line = (
        "acreg y w (x = z1 z2) [pw=pop], spatial latitude(lat) longitude(lon) distcutoff(120) "
        f"bartlett id(id) time(t) lag({lags}) lagdist({between}) pfe1(id) null({NULL}) "
    )
    line += "hac" * hac
    known = expected(data, K, null=True, weights=data["pop"], effects=["id"])
    assert weakcs.iv(data, line, tests="ar")["ar"].statistic == pytest.approx(known)


def test_a_bandwidth_links_a_units_lags_and_only_the_same_period_of_others():
    data = sample(places=50, periods=5)
    K = dense.panel_weights(data, dense.spatial_weights(data, 150), 2, tapered=True)
    found = ar(data, cutoff=150, bw=3, time="t", panel="id")
    assert found.statistic == pytest.approx(expected(data, K))


def test_blocks_that_do_not_fit_in_memory_give_the_same_sum(monkeypatch):
    monkeypatch.setattr(neighbours, "MAX_HELD", 5000)
    data = sample(places=400)
    assert ar(data, cutoff=90).statistic == pytest.approx(
        expected(data, dense.spatial_weights(data, 90))
    )
    monkeypatch.setattr(neighbours, "MAX_DISTANCES", 1000)
    with pytest.raises(weakcs.DataError, match="past the limit"):
        ar(data, cutoff=90)


def test_moment_conditions_take_it():
    data = sample()
    K, Z = dense.spatial_weights(data, 100), data[["z1", "z2"]]
    form = dense.pairwise_form(data[["y", "x"]], Z, np.zeros((len(K), 1)), K, null=True)
    options = {"conley": "lat lon", "cutoff": 100, "noconstant": True, "null": NULL}
    found = weakcs.gmm(data, "b", "y - b*x", "z1 z2", **options, tests="ar")
    assert found["ar"].statistic == pytest.approx(dense.anderson_rubin(*form, NULL))


def test_the_adjusted_test_has_the_working_covariance_of_a_squared_bartlett_kernel():
    data = sample(places=120)
    K, rows = dense.spatial_weights(data, 300), same(data.id)
    working = 0.75 * rows + 0.25 * dense.spatial_weights(data, 300, "bartlett") ** 2
    columns = [data[names].to_numpy() for names in (["y", "x"], ["z1", "z2"])]
    W = np.column_stack([data.w, np.ones(120)])
    known = DenseAdjusted(*columns, W, [(1, K, rows)], 3, working=working)
    found = weakcs.iv(data, **MODEL, cutoff=300, tests="auto")["auto"]
    assert (found.test, found.effective_df) == ("adj", pytest.approx(known.effective_df))
    assert found.p_value == pytest.approx(known.p_value(NULL))


def indefinite():
    return sample(3, places=60), 500


def test_an_indefinite_variance_keeps_its_negative_values_also_in_a_moments_file(tmp_path):
    data, cutoff = indefinite()
    W, K = np.column_stack([data.w, np.ones(60)]), dense.spatial_weights(data, cutoff)
    form = dense.pairwise_form(data[["y", "x"]], data[["z1", "z2"]], W, K, null=False)
    data.to_csv(tmp_path / "d.csv")
    flags = f"--y y --x x --z z1 z2 --controls w --conley lat lon --cutoff {cutoff}".split()
    assert not main(["moments", str(tmp_path / "d.csv"), *flags, "--output", f"{tmp_path}/m.json"])
    values = np.tan(np.linspace(-1.56, 1.56, 300))
    statistics = np.array([dense.anderson_rubin(*form, value) for value in values])
    assert 0 < np.isnan(statistics).sum() < 300
    for found in (ar(data, cutoff=cutoff), weakcs.iv(tmp_path / "m.json", tests="ar")["ar"]):
        kept = [value in found.confidence_set for value in values]
        assert kept == list(~(statistics > stats.chi2.isf(0.05, 2)))


@given(st.integers(-6, 6), st.integers(-6, 6), st.integers(0, 99))
def test_no_result_depends_on_units_or_order_though_the_variance_is_indefinite(a, b, seed):
    data, cutoff = indefinite()
    other = data.assign(w=data.w * 10.0**a, z1=data.z1 * 10.0**b).sample(frac=1, random_state=seed)
    options = MODEL | {"cutoff": cutoff, "tests": "ar cqlr", "sets": False}
    first, second = (weakcs.iv(each, **options) for each in (data, other))
    assert any("smoothed one" in note for note in first.notes)
    assert [second[t].p_value for t in second] == pytest.approx([first[t].p_value for t in first])


def test_rows_without_coordinates_are_dropped_and_one_place_is_one_cluster():
    data = sample(places=40, periods=8)
    data.loc[::17, "lat"] = np.nan
    found = weakcs.iv(data, **MODEL, cutoff=0.001, tests="ar")
    model = MODEL | {"conley": None, "cluster": "id"}
    clustered = weakcs.iv(data.dropna(), **model, tests="ar")
    assert found["ar"].statistic == pytest.approx(clustered["ar"].statistic)
    assert any("No two places lie within" in note for note in found.notes)


def test_few_independent_areas_are_counted_in_a_caution():
    data = sample()
    areas = round(1 / dense.spatial_weights(data, 300).mean())
    with pytest.warns(weakcs.ValidityWarning, match=f"about {areas} independent areas"):
        ar(data, cutoff=300, residuals="null")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conley": "lon lat"}, "may be swapped: the latitude, perhaps lat, comes first"),
        ({"conley": "lat"}, "two variables"),
        ({"cutoff": None}, "add cutoff="),
        ({"cutoff": 0}, "positive number"),
        ({"cutoff": 9000}, "links all the rows"),
        ({"cutoff": 100_000, "spatial_kernel": "bartlett"}, "half way round"),
        ({"conley": None}, "cutoff= needs conley="),
        ({"cluster": "id"}, "cannot go with"),
        ({"distance": "miles"}, "must be one of"),
        ({"bw": "auto", "time": "t", "panel": "id"}, "number of periods"),
        ({"bw": 3, "kernel": "qs", "time": "t", "panel": "id"}, "never ends"),
        ({"tests": "wild"}, "needs independent groups"),
        ({"tests": "ujive"}, "needs independent rows"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(options, message):
    with pytest.raises(weakcs.WeakcsError, match=message):
        ar(sample(), **{"cutoff": 100} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("spatial latitude(lat) longitude(lon)", "spatial needs distcutoff"),
        ("lag(2)", "lagcutoff needs id"),
        ("network links_mat(z*)", "network is not supported"),
        ("small", "small is not supported"),
    ],
)
def test_an_acreg_line_is_refused_where_acreg_would_refuse_or_we_cannot_follow(options, message):
    with pytest.raises(weakcs.UsageError, match=message):
        weakcs.iv(sample(), f"acreg y (x = z1), {options}")


def test_a_batch_takes_the_keys_as_their_flags_are_spelled(tmp_path, capsys):
    data = sample()
    data.to_csv(tmp_path / "d.csv")
    (tmp_path / "b.toml").write_text(
        '[[spec]]\ndata = "d.csv"\ny = "y"\nx = "x"\nz = "z1 z2"\ncontrols = "w"\ntests = "ar"\n'
        f'null = {NULL}\nconley = ["lat", "lon"]\ncutoff = 150\nspatial-kernel = "bartlett"\n'
    )
    assert not main(["batch", str(tmp_path / "b.toml"), "--format", "json"])
    found = json.loads(capsys.readouterr().out)["results"][0]["tests"]["ar"]["statistic"]
    assert found == pytest.approx(expected(data, dense.spatial_weights(data, 150, "bartlett")))
