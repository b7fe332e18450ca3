import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import weakcs
from tests.designs.test_conley import ends
from tests.support import definitions as dense
from weakcs.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::weakcs.ValidityWarning")
NULL, SECTORS = 0.3, 24
NAMES, CLUSTERS = [f"s{j}" for j in range(SECTORS)], np.arange(SECTORS) // 2
MODEL = {"y": "y", "x": "x", "z": "z1 z2", "controls": "w", "null": NULL, "tests": "ar"}


def sample(seed=0, n=160, edit=None):
    rng = np.random.default_rng(seed)
    S = rng.dirichlet(np.full(SECTORS, 0.3), n) * (rng.random((n, SECTORS)) < 0.7)
    if edit:
        edit(S)
    S[:, 0] += 1e-3
    S /= S.sum(axis=1, keepdims=True)
    (z1, z2, e), (w, u, v) = rng.normal(size=(3, SECTORS)) @ S.T, rng.normal(size=(3, n))
    data = {"y": u + v + e, "x": 3 * z1 + z2 + v, "z1": z1, "z2": z2, "w": w}
    data |= {"pop": rng.lognormal(size=n), "state": np.arange(n) % 9}
    return pd.DataFrame(data | dict(zip(NAMES, S.T, strict=True)))


def columns(data):
    W = np.column_stack([data.w, dense.dummies(data.state)])
    return data[["y", "x"]], data[["z1", "z2"]], W, data[NAMES].to_numpy()


def expected(data, clusters=range(SECTORS)):
    form = dense.shift_share_form(*columns(data), np.array(clusters), data["pop"])
    return dense.anderson_rubin(*form, NULL)


def run(data, **options):
    return weakcs.iv(
        data, **MODEL | {"shares": NAMES, "aweight": "pop", "absorb": "state"} | options
    )


def test_the_reference_cases_are_met(shared, cases):
    folder = shared / "data/designs"
    data, long = pd.read_csv(folder / "adh.csv.xz"), pd.read_csv(folder / "adh_shares.csv.xz")
    shares = sparse.coo_array((long.share, (long.row, long.sector)))
    sic = pd.read_csv(folder / "adh_sectors.csv").sic
    data = data.assign(z0=data.IV * (1 - data.t2), z1=data.IV * data.t2)
    chosen = [c for c in cases.values() if c["method"] == "akm"]
    assert len(chosen) == 5
    for case in chosen:
        o, known = case["options"], case["computed"] | case["peer"]
        model = case["model"] | ({"z": "z0 z1"} if "split_by_period" in o else {})
        options = {"shares": shares, "sector_clusters": sic // o["sic_divisor"], "tests": "ar"}
        found = weakcs.iv(data, **model, **options, aweight="weights", level=o.get("level"))
        found = found.to_dict()
        assert found["tests"]["ar"]["statistic"] == pytest.approx(known["ar0"], 1e-9)
        assert ends(found["tests"]["ar"]["intervals"]) == pytest.approx(ends(known["set"]), 1e-9)
        assert "se" not in known or found["estimate"]["se"] == pytest.approx(known["se"], 1e-9)
    masses = data.weights.to_numpy() @ shares
    assert found["effective_shocks"] == pytest.approx(masses.sum() ** 2 / (masses @ masses))


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, sparse.csr_matrix, pd.DataFrame])
def test_a_matrix_follows_the_condition_and_the_missing_values(form):
    data = sample()
    data.loc[5, "s3"] = data.loc[9, "y"] = np.nan
    found = run(data, shares=form(data[NAMES]), sector_clusters=CLUSTERS, condition="w > -1.5")
    assert found["ar"].statistic == pytest.approx(
        expected(data.dropna().query("w > -1.5"), CLUSTERS)
    )


def collinear(S):
    S[:, 5], S[:, 9], S[:, 20] = S[:, 3] / 2, S[:, 7] + S[:, 8], 0


@given(st.permutations(NAMES))
def test_collinear_shares_are_clustered_together_whatever_their_order(order):
    data, joined = sample(edit=collinear), np.arange(SECTORS)
    joined[5], joined[[8, 9]] = 3, 7
    found = run(data, shares=order, sets=False)
    assert found["ar"].statistic == pytest.approx(expected(data, joined))
    assert any("5 sectors are collinear (s3, s5, s7, s8" in note for note in found.notes)
    assert any("Left out 1 sector" in note for note in found.notes)


@pytest.mark.parametrize("hc", [2, 3])
def test_the_adjusted_test_matches_the_moments_of_its_variance(hc):
    data = sample()
    Y, Z, W, S = (np.asarray(c) * np.sqrt(data[["pop"]].to_numpy()) for c in columns(data))
    Z, n = np.linalg.qr(dense.partialled(Z, W)).Q, len(data)
    M, shocks = dense.partialled(np.eye(n), np.hstack([Z, W])), np.linalg.lstsq(S, Z)[0]
    Omega, L = 0.9 * np.eye(n) + 0.1 * n * S @ S.T / np.square(S).sum(), []
    for own in dense.dummies(CLUSTERS).T > 0:
        q = S[:, own] @ shocks[own]
        values, axes = np.linalg.eigh(np.eye(2) - (q.T @ Z + Z.T @ q) / 2)
        L.append(M @ q @ axes * values ** ((1 - hc) / 2) @ axes.T)
    L, e = np.array(L), Y @ [1, -NULL]
    mean = np.einsum("cia,ij,cjb->ab", L, Omega, L, optimize=True)
    rotated = L @ np.linalg.inv(np.linalg.cholesky(mean)).T
    B = np.einsum("cia,cjb->abij", rotated, rotated)
    products = (B + B.swapaxes(2, 3)) / 2 @ Omega
    found = run(data, sector_clusters=CLUSTERS, tests="adj", hc=hc)["adj"]
    assert found.statistic == pytest.approx(e @ Z @ np.linalg.solve((e @ L).T @ (e @ L), e @ Z))
    assert found.effective_df == pytest.approx(3 / np.einsum("abij,abji", products, products))
    assert found.scale == pytest.approx(np.trace(np.linalg.solve(mean, Z.T @ Omega @ Z)) / 2)


def test_nearly_collinear_shares_are_named_as_the_cause_of_a_wide_set():
    assert any("nearly collinear" in note for note in run(sample(edit=collinear).round(5)).notes)
    assert not any("nearly collinear" in note for note in run(sample()).notes)


def test_a_series_of_clusters_is_matched_with_the_shares_numbered_columns():
    data, codes = sample(), range(2000, 2000 + SECTORS)
    clusters = pd.Series(CLUSTERS, codes).sample(frac=1, random_state=0)
    found = run(data, shares=data[NAMES].set_axis(codes, axis=1), sector_clusters=clusters)
    assert found["ar"].statistic == pytest.approx(expected(data, CLUSTERS))


def test_auto_is_akm0_unless_the_controls_take_up_the_instrument():
    data = sample(n=400)
    found = run(data, z="z1", tests="ar auto", absorb=None, aweight=None)
    assert (found["auto"].test, found["auto"].p_value) == ("ar", found["ar"].p_value)
    assert run(data.assign(state=data.index // 3), z="z1", tests="auto")["auto"].test == "adj"


def test_it_says_when_the_sum_of_the_shares_is_no_control_or_they_are_not_the_instruments():
    data = sample()
    data["total"] = data[NAMES[1:]].sum(axis=1)

    def says(words, **options):
        return any(words in note for note in run(data, **options).notes)

    assert not says("sum to one") and not says("explain only")
    assert says("sum to one", shares=NAMES[1:])
    assert not says("sum to one", shares=NAMES[1:], controls="w total")
    assert says("explain only", shares=NAMES[12:])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"condition": "_n <= 22", "absorb": None}, r"more sectors \(24\) than regions \(22\)"),
        ({"sector_clusters": [1] * SECTORS}, "All the sectors lie in one cluster"),
        ({"sector_clusters": [1, 2]}, "has 2 sectors, but there are 24 shares"),
        ({"sector_clusters": {"s0": 1}}, "gives no cluster for s1"),
        ({"shares": np.ones((5, 3))}, "a row for each of the 160 rows"),
        ({"shares": None, "sector_clusters": CLUSTERS}, "sector_clusters= needs shares="),
        ({"shares": []}, "is empty"),
        ({"shares": "s0-s23 x"}, "x is in the model and among"),
        ({"cluster": "state"}, "cannot go with"),
        ({"tests": "wild"}, "needs independent groups"),
        ({"model": "tobit", "ll": -1.0, "absorb": None, "aweight": None}, "for a linear model"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(options, message):
    data = sample()
    with pytest.raises(weakcs.WeakcsError, match=message):
        run(data.assign(y=data.y.clip(-1)), **options)


@pytest.fixture
def folder(tmp_path):
    sample().to_csv(tmp_path / "d.csv", index=False)
    sectors = pd.DataFrame({"share": NAMES, "sic": CLUSTERS})
    sectors[::-1].to_csv(tmp_path / "named.csv", index=False)
    sectors.to_csv(tmp_path / "bare.csv", index=False, header=False)
    sectors[["sic", "share"]].to_stata(tmp_path / "ordered.dta", write_index=False)
    return tmp_path


FLAGS = f"--y y --x x --z z1 z2 --controls w i.state --aweight pop --shares s0-s23 --null {NULL}"
LINE = (
    "ivreg_ss y, endogenous_var(x) shiftshare_iv(z1 z2) share_varlist(s0-s23) weight_var(pop) "
    f'control_varlist(w i.state) beta0({NULL}) alpha(.1) path_cluster("ordered") cluster_var(sic)'
)


@pytest.mark.parametrize("name", ["named.csv", "bare.csv", "ordered.dta"])
def test_a_file_of_clusters_is_read_by_name_and_never_replaced(folder, capsys, name):
    call = ["ar", str(folder / "d.csv"), *FLAGS.split(), "--sector-clusters", str(folder / name)]
    assert not main([*call, "--format", "json"])
    found = json.loads(capsys.readouterr().out)["tests"]["ar"]["statistic"]
    assert found == pytest.approx(expected(sample(), CLUSTERS))
    before = (folder / name).read_bytes()
    assert main([*call, "--format", "csv", "--output", str(folder / name)])
    assert (folder / name).read_bytes() == before


def test_a_batch_finds_the_files_of_its_keys_and_of_an_ivreg_ss_line_beside_it(folder, capsys):
    (folder / "b.toml").write_text(
        f"[defaults]\ndata = 'd.csv'\ntests = 'ar'\n[[spec]]\nline = '{LINE}'\n[[spec]]\ny = 'y'\n"
        "x = 'x'\nz = 'z1 z2'\ncontrols = 'w i.state'\naweight = 'pop'\nshares = 's0-s23'\n"
        f"sector_clusters = 'named.csv'\nnull = {NULL}\n"
    )
    assert not main(["batch", str(folder / "b.toml"), "--format", "json"])
    found = [each["tests"]["ar"] for each in json.loads(capsys.readouterr().out)["results"]]
    assert [each["statistic"] for each in found] == pytest.approx(
        [expected(sample(), CLUSTERS)] * 2
    )
    assert [each["level"] for each in found] == [90, 95]
    assert not main(["batch", str(folder / "b.toml"), "--layout", "paper"])
    assert "Effective shocks" in capsys.readouterr().out
