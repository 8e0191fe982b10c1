import numpy as np
import pandas as pd
import peaky
import pytest
from hydra_run import metrics, run
from hypothesis import given
from hypothesis import strategies as st

from bigmacs.errors import InputError
from experiments.landmarks.scores import score
from experiments.landmarks.sets import read_sets

# The mean error without warping, as the data's own description gives it; and the most that ours may be.
LIMITS = {"growth": (1.24, 0.10), "wells": (11.0, 2.5), "chromatograms": (15.7, 1.3)}
SIGNALS = "signal,position,value\n" + "".join(f"{name},{x},{x % 3}\n" for name in ("NA", "007") for x in range(6))
MARKS = "signal,landmark,position\nNA,top,1\n007,top,2.5\n"


@pytest.mark.parametrize("name", LIMITS)
def test_the_defaults_carry_real_landmarks(name, data, tmp_path):
    run("+exp=real_signals", f"data={data}", f"sets={name}", "peers=false", "figures=false", f"out={tmp_path}")
    unwarped, ours, *channels = metrics(tmp_path)["scores"]
    assert unwarped["mean"] == pytest.approx(LIMITS[name][0], rel=0.005)
    assert ours["mean"] <= LIMITS[name][1]
    assert ours["coverage"] >= 0.8
    assert [row["mean"] < ours["mean"] for row in channels] == [True] * (name == "wells")
    assert metrics(tmp_path)["choices"][name]["overlap"] == "same"


def test_the_peers_score_as_the_datas_description_says(data, tmp_path):
    pytest.importorskip("fdasrsf", reason="the srvf extra is not installed")
    quick = "sampler.draws=20", "loop.max_rounds=1", "profile=ou", "figures=false"
    run("+exp=real_signals", f"data={data}/signals", "sets=growth", *quick, f"out={tmp_path}")
    means = {row["method"]: row["mean"] for row in metrics(tmp_path)["scores"]}
    assert (means["DBA"], means["SRVF"]) == pytest.approx((0.088, 0.038), abs=0.001)


def test_a_set_of_ones_own_gets_a_table_and_a_figure(tmp_path, capsys):
    traces = [pd.DataFrame({"signal": n, "position": x, "value": y}) for n in range(2) for x, y in [peaky.trace(n)]]
    pd.concat(traces).to_csv(tmp_path / "mine.csv", index=False)
    marks = [(n, k, peaky.place(time, n)) for n in range(2) for k, time in enumerate(peaky.PEAKS)]
    pd.DataFrame(marks, columns=["signal", "landmark", "position"]).to_csv(tmp_path / "mine_landmarks.csv", index=False)
    quick = "sampler.draws=20", "loop.max_rounds=1", "profile=ou", "peers=false"
    run("+exp=real_signals", f"data={tmp_path}", *quick, f"out={tmp_path}/out")
    unwarped, ours = metrics(tmp_path / "out")["scores"]
    assert unwarped["mean"] == pytest.approx(np.abs(peaky.place(peaky.PEAKS, 0) - peaky.place(peaky.PEAKS, 1)).mean())
    assert ours["mean"] < peaky.HALF_STEP
    assert "| mine | SA-GPR |" in capsys.readouterr().out
    assert (tmp_path / "out/figures/mine.png").is_file()


def written(folder, signals=SIGNALS, marks=MARKS):
    (folder / "s.csv").write_text(signals, "utf-8")
    (folder / "s_landmarks.csv").write_text(marks, "utf-8")
    return read_sets(folder, [])[0]


def test_scores_by_hand(tmp_path):
    x, shifts = np.arange(6.0), np.linspace(-1, 1, 41)[:, None]
    # Both landmarks land 0.5 short, and each draw adds its own shift.
    scores = score(written(tmp_path), {"NA": x + 0 * shifts, "007": x - 1 + shifts})
    assert scores == pytest.approx({"median": 0.5, "mean": 0.5, "coverage": 1, "width": 1.9})
    assert score(written(tmp_path), {"NA": x[None]})["mean"] == np.inf


@given(st.permutations(SIGNALS.splitlines()[1:]), st.sampled_from(["\n", "\n\n", ",\n"]), st.sampled_from(",;\t"))
def test_rows_may_come_in_any_order_and_names_stay_text(tmp_path_factory, rows, end, mark):
    text = end.join(["\ufeffSignal, Position, Value", *rows, ""]).replace(",", mark)
    read = written(tmp_path_factory.mktemp("set"), text)
    assert {name: np.array(pair).tolist() for name, pair in read.signals.items()} == {
        name: [[0, 1, 2, 3, 4, 5], [0, 1, 2, 0, 1, 2]] for name in ("NA", "007")
    }
    assert read.landmarks == {"NA": {"top": 1}, "007": {"top": 2.5}}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"signals": SIGNALS.replace(",", "|")}, r"s\.csv has no column 'signal'"),
        ({"signals": SIGNALS.replace("NA,2,2", "NA,2,n.d.")}, r"s\.csv, row 4: value is 'n\.d\.'"),
        ({"signals": SIGNALS.replace("NA,2,2", "NA,1,2")}, r"s\.csv, row 4: an earlier row"),
        ({"signals": SIGNALS.replace("NA,0,0", "NA,0,0,5")}, r"s\.csv, row 2: it has more cells"),
        ({"marks": MARKS + "7,top,1\n"}, r"s_landmarks\.csv, row 4: no signal of that name"),
        ({"marks": MARKS.replace("007,top", "007,base")}, "no landmark that two signals share"),
    ],
)
def test_a_faulty_set_is_refused(files, message, tmp_path):
    with pytest.raises(InputError, match=message):
        written(tmp_path, **files)
