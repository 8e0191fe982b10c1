"""Files of priors, and which constants a core gets."""

import json
import sys

import pytest

import bigmacs
import sagpr
from bigmacs import D18O, Ages, Core, CoreSettings, InputError, Radiocarbon
from bigmacs.model.continuous.priors import SHIPPED, Priors, priors_file, priors_for, read_priors
from bigmacs.model.continuous.signal import ContinuousSignal
from bigmacs.model.likelihoods.d18o import target_profile

SLOW = Priors(3.5, 0.2, 0.2, 0.5, 0.5, 0.5, 0.02, 0.5, 0.05, 0.3, 10.0, 0.1, 0.01, 3.0, 0.01, 0.25, 3.0, 0.6, 0.4)
FAST = SLOW._replace(level_mean=-1.25)


def text(**sets):
    return json.dumps(priors_file({kind: (priors, {"cores": 7}) for kind, priors in sets.items()}), indent=1)


def dated(*curves, priors=None, **parts):
    dates = Radiocarbon(range(len(curves)), 5, 0.05, curve=list(curves))
    return Core("A", radiocarbon=dates, settings=CoreSettings(priors=priors and str(priors)), **parts)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_reads_back_as_it_was_written(write, encoding):
    path = write("own.json", text(marine=SLOW, land=FAST).replace("\n", "\r\n"), encoding)
    assert read_priors(path) == {"marine": SLOW, "land": FAST}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        # From Python 3.13 on the error points at the comma, and before that at the brace below it.
        ('"rough_cores": 0.4', '"rough_cores": 0.4,', f"not JSON.*Line {24 + (sys.version_info < (3, 13))},"),
        ('"level_mean": 3.5', '"level_mean": 3,5', "not JSON.*Line 6"),
        ('"format_version": 2', '"format_version": 3', "format 3, from a newer release"),
        ('"format_version": 2,', "", "needs a format_version"),
        ('"constants"', '"values"', "hold the constants"),
        ('"roughness_spread": 0.6,', "", "marine lacks roughness_spread"),
        ('"noise": 0.05,', "", "marine lacks noise"),
        ('"noise": 0.05', '"noise": 0.05, "noise": 0.5', "noise twice"),
        ('"noise"', '"noize"', r"marine\.noize is no constant.*mean noise\?"),
        ('"noise": 0.05', '"noise": -0.05', r"marine\.noise cannot be -0\.05.*greater"),
        ('"noise": 0.05', '"noise": NaN', r"marine\.noise cannot be NaN.*finite"),
        ('"noise": 0.05', '"noise": null', r"marine\.noise cannot be null"),
        ('"wide_share": 0.1', '"wide_share": 10', r"marine\.wide_share cannot be 10.*less than 0\.5"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(write, old, new, cause):
    with pytest.raises(InputError, match=rf"own\.json.*{cause}"):
        read_priors(write("own.json", text(marine=SLOW).replace(old, new)))


def test_format_1_gets_the_roughness_that_the_model_had_then(write):
    content = json.loads(text(marine=SLOW)) | {"format_version": 1}
    for name in ("roughness_spread", "rough_cores"):
        del content["priors"]["marine"]["constants"][name]
    then = SLOW._replace(roughness_spread=0.5, rough_cores=0.5)
    assert read_priors(write("old.json", json.dumps(content))) == {"marine": then}


def test_a_core_with_one_date_is_rough_as_often_as_its_priors_say(write):
    path = write("own.json", text(marine=SLOW._replace(rough_cores=0.2)))
    signal = ContinuousSignal(dated("Marine20", priors=path), bigmacs.ModelSettings(), None)
    found = sagpr.align(signal, target_profile(None), sagpr.SamplerSettings(draws=1000))
    rough = (found.signal.transition.log_roughness.draws > 0).double().mean().item()
    assert rough == pytest.approx(0.2, abs=3 * (0.2 * 0.8 / 1000) ** 0.5)


@pytest.mark.parametrize("content", ["", "[]", "7", text(), b"\x89PNG\0\0\0\x01\x02\x03"])
def test_a_file_of_something_else_is_refused(write, content):
    with pytest.raises(InputError, match=r"own\.json"):
        read_priors(write("own.json", content))


@pytest.mark.parametrize(
    ("core", "kind"),
    [
        (dated("IntCal20", "SHCal20"), "land"),
        (dated("Marine20"), "marine"),
        (dated("IntCal20", "Marine20"), "marine"),
        (dated("IntCal20", d18o=D18O([1], [4])), "marine"),
        (Core("A", ages=Ages([0], [1], [0.1])), "marine"),
        (dated("IntCal20", priors="marine"), "marine"),
        (dated("Marine20", priors="Land"), "land"),
    ],
)
def test_a_core_gets_the_constants_of_its_kind_unless_it_names_others(core, kind):
    assert priors_for(core) == (read_priors(SHIPPED)[kind], kind)


def test_a_core_takes_its_own_kind_from_a_file_or_else_the_only_set(write):
    both, one = write("both.json", text(marine=SLOW, land=FAST)), write("one.json", text(land=FAST))
    assert priors_for(dated("Marine20", priors=both)) == (SLOW, "both.json")
    assert priors_for(dated("IntCal20", priors=both)) == (FAST, "both.json")
    assert priors_for(dated("Marine20", priors=one)) == (FAST, "one.json")
    with pytest.raises(InputError, match=r"A: .*peat and land cores, not marine"):
        priors_for(dated("Marine20", priors=write("odd.json", text(peat=SLOW, land=FAST))))
    with pytest.raises(InputError, match="Could not read lake"):
        priors_for(dated("Marine20", priors="lake"))


def test_the_constants_of_a_file_set_the_rate_where_the_dates_do_not(write):
    core, spans = dated("Marine20", extra_depths=bigmacs.Depths([0.5])), []
    for priors in (SLOW, FAST):
        settings = {"core.priors": str(write("own.json", text(marine=priors))), "sampler.draws": 200}
        model = bigmacs.align(core, settings=settings)["A"]
        spans.append(model.time_between(0, 0.5).iloc[0])
        assert model.priors == "own.json"
    # Half a metre at exp(level_mean) kyr per m.
    assert spans[0]["lower_95"] < 16.6 < spans[0]["upper_95"]
    assert spans[1]["lower_95"] < 0.143 < spans[1]["upper_95"] < spans[0]["lower_95"]
