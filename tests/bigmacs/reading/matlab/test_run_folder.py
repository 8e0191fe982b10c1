import pytest

from bigmacs.errors import InputError
from bigmacs.reading import read, read_curve, read_stack
from bigmacs.settings import CoreSettings, Settings, update

DATES = "depth\tage\terror\tdR\tdSTD\tcc\n0.5\t6.4\t0\t0.1\t0.2\t{}\n"


@pytest.fixture
def run(write):
    """A run folder with one core, and any more files."""

    def run(**files):
        for name, text in files.items():
            write(name, text)
        return write("Records/my core/d18O_data.txt", "z\tvalue\t\r\n0.2\t3.9\t\r\n\r\n0.1 3.2\r\n0.3\tNaN").parents[2]

    return run


def test_a_bare_folder_sets_nothing(run, said):
    project = read(run(**{"Records/.DS_Store": "", "Records/my core/old.txt": ""}))
    assert (project.stack, project.settings, project.cores[0].settings) == ("matlab-default", {}, CoreSettings())
    assert project.cores[0].d18o.origin.tolist() == ["d18O_data.txt, row 4", "d18O_data.txt, row 2"]
    assert "row 5" in said(project)
    assert "old.txt" in said(project)


def test_every_setting_is_honoured(run, said):
    files = {
        "setting_alignment.txt": "data_type: C14\r\nIsLearn_transition: yes\nstack_min: -inf\nstack_max: 90",
        "setting_stacking.txt": "start_age: 1\nend_age: 80\ninterval: 0.2\ninterval_induced: 1\n"
        "variance: homoscedastic\nkernel_function: M15",
        "hyperparameter.txt": "q: 0.1\nd: 4\na_d18O: 5\nb_d18O: 6\na_C14: 7\nb_C14: 8\nnSamples_learning: 50\n"
        "nSamples_drawing: 200\nnParticles: 9\nmax_iter: 3",
        "transition_parameter.txt": "0.5 0.2 0.3\n" * 4,
        "stack.txt": "prob-stack\r\n",
        "Records/my core/setting_core.txt": "start_depth: 0.1\nend_depth: NaN\ninitial_shift: 0.3\ninitial_scale: 1.1\n"
        "initial_average_sed_rate: 0.05\nislearn_shift: no\nislearn_scale: yes\nislearn_average_sed_rate: no\n"
        "smoothness_bandwidth: 10\nlower_bound: 2\nupper_bound: inf\nmin_resolution: 0.2\nlower_sedrate: 0.25\n"
        "upper_sedrate: inf\nparticle_bandwidth: 7",
    }
    project = read(run(**files))
    model = {"d18o_a": 5, "d18o_b": 6, "radiocarbon_a": 7, "radiocarbon_b": 8, "learn_regimes": True}
    profile = {"output_spacing": 0.2, "inducing_spacing": 1, "noise": "constant", "kernel": "matern32"}
    assert update(Settings(), project.settings) == Settings(
        proxies="radiocarbon",
        stack_max=90,
        start_age=1,
        end_age=80,
        model=model | {"regime_matrix": [[0.5, 0.2, 0.3]] * 4},
        profile=profile | {"outlier_prior": 0.1, "outlier_offset": 4},
        sampler={"learning_draws": 50, "draws": 200},
    )
    assert project.cores[0].settings == CoreSettings(
        start_depth=0.1,
        shift=0.3,
        scale=1.1,
        sedimentation_rate=0.05,
        learn_shift=False,
        learn_scale=True,
        rate_mode="fixed",
        rate_bandwidth=10,
        min_age=2,
        max_gap=0.2,
        min_relative_rate=0.25,
        max_relative_rate=1000,
    )
    assert project.stack == "Prob-Stack"
    assert said(project).count("has no effect") == 2
    assert "Did you mean 'max_iters'" in said(project, "warning")


def test_modes_follow_the_program(run, said):
    ages = "depth age unct mode\n1 10 1 0\n2 20 1 1.0\n3 30 1 Gaussian\n4 40 0 older_than\n"
    project = read(run(**{"Records/my core/additional_ages.txt": ages}))
    assert project.cores[0].ages.kind.tolist() == ["uniform", "gaussian", "gaussian", "older_than"]
    assert "mode 0 is read as uniform" in said(project)


def test_the_older_layout(write):
    write("Cores/X/C14_data.txt", "75\t6480\t40\t400\t200\t2")
    (core,) = read(write("Cores/X/additional_ages.txt", "  0.03  0.11 3 0\r\n").parent).cores
    dates = core.radiocarbon
    assert [dates.depth, dates.age, dates.error, dates.reservoir, dates.reservoir_error] == [0.75, 6.48, 0.04, 0, 0.2]
    assert core.ages.kind.tolist() == ["gaussian"]


def test_the_other_files(run):
    files = {
        "Records/my core/C14_data.txt": DATES.format(4),
        "Records/my core/additional_depths.txt": "depth\n0.7\n",
        "Records/my core/initial_ages.txt": "depth age\n0.1 2\n",
        "Records/my core/hiatuses.txt": "depth length error\n0.15 5 2\n",
        "Records/my core/slumps.txt": "top bottom\n0.3 0.4\n",
        "Records/broken/C14_data.txt": "depth\n1\n",
        "records.txt": "my core\r\n",
        "calibration_curve_14C.txt": "CAL_BP 14C_age Sigma d14C Sigma\n0 600 60 1 1\n9000 8500 70 1 1\n",
    }
    (core,) = read(run(**files)).cores
    assert core.curve("custom").age.tolist() == [0, 9]
    assert [core.extra_depths.depth, core.initial_ages.age, core.hiatuses.length, core.slumps.bottom] == [
        0.7,
        2,
        5,
        0.4,
    ]


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("Records/my core/C14_data.txt", DATES.format(5), r"my core: C14_data.txt, row 2 \('5'\)"),
        ("Records/my core/C14_data.txt", DATES.format(4), "my core: C14_data.txt, row 2 asks for a custom curve"),
        ("Records/my core/C14_data.txt", "depth age error\n1 2 3\n", "needs 6 columns"),
        ("Records/my core/C14_data.txt", "depth error age dR dSTD cc\n1 0.1 9 0 0 2\n", "by position"),
        ("Records/my core/additional_ages.txt", "1 10 1 0\n", "no header"),
        ("Records/my core/setting_core.txt", "\ninitial_scale: -1", "my core: setting_core.txt, row 2"),
        ("setting_alignment.txt", "data_type: all", "row 1.*both, d18o, c14"),
        ("transition_parameter.txt", "0.5 0.2 0.3\n", "4 rows of 3"),
        ("records.txt", "mycore", "Is it 'my core'"),
        ("stack.txt", "LR05", "LR04"),
    ],
)
def test_faults_are_named(run, file, text, message):
    with pytest.raises(InputError, match=message):
        read(run(**{file: text}))


def test_an_empty_cell_does_not_shift_its_row(run, said):
    project = read(run(**{"Records/my core/C14_data.txt": DATES.format(2) + "0.6\t7\t0.1\t0\t0\t2\n1\t9\t\t0\t0\t2\n"}))
    assert len(project.cores[0].radiocarbon) == 2
    assert "row 4: no value in 'error'" in said(project, "warning")


def test_table_options_are_refused_for_a_run_folder(run):
    with pytest.raises(InputError, match="--curve"):
        read(run(), curve="IntCal20")


@pytest.mark.parametrize(
    "text",
    [
        "age(kyr) mean(permil) sigma(permil)\n0 3.2 0.1\n1.5 3.4 0.2\n",
        "Time (ka)\tBenthic d18O (per mil)\tStandard error (per mil)\r\n0\t3.2\t0.1\r\n1.5\t3.4\t0.2",
        "My stack\n\nAge (yr);Mean;SD\n1500;3,4;0,2\n0;3,2;0,1\n",
        "sigma,n,mean,age_ka\n0.1,7,3.2,0\n0.2,7,3.4,1.5\n",
        "0,3.2,0.1\n1.5,3.4,0.2\n",
    ],
)
def test_stack_files(write, text):
    stack = read_stack(write("mine.txt", text, "utf-16"))
    assert [stack.age.tolist(), stack.mean.tolist(), stack.sigma.tolist()] == [[0, 1.5], [3.2, 3.4], [0.1, 0.2]]


def test_a_stack_in_a_workbook(workbook):
    path = workbook("mine.xlsx", stack=[["age", "mean", "sigma"], [0, 3.2, 0.1], [1.5, 3.4, 0.2]])
    assert read_stack(path).mean.tolist() == [3.2, 3.4]


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_stack, "age mean sigma\n0 3 0.1\n1 NaN 0.1\n2 3 0.1\n", "row 3"),
        (read_stack, "age mean sigma\n0 3 0.1\n500 3 0.1\n1000 3 0.1\n", "look like years"),
        (read_stack, "depth age d18O\n0 1 3\n1 9 4\n", "age, mean and sigma"),
        (read_curve, "0 0.6 0.06\n50 46 0.3\n", "unit"),
    ],
)
def test_bad_stacks_and_curves(write, reader, text, message):
    with pytest.raises(InputError, match=message):
        reader(write("mine.txt", text))
