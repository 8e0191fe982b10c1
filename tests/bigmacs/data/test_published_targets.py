import numpy as np
import pytest

import bigmacs
from bigmacs.data.published_targets import is_published, published


def reference(data, name):
    return np.genfromtxt(data / "proxies" / "targets" / f"{name}.csv", delimiter=",", skip_header=1).T


@pytest.mark.parametrize(
    ("name", "file", "kind"),
    [("NGRIP", "ngrip", "counted"), ("EDC", "edc", "smooth"), ("China speleothems", "china_speleothems", None)],
)
def test_a_published_target_is_its_reference_table(data, name, file, kind):
    target, (age, value, *_) = bigmacs.Target(file), reference(data, file)
    assert (target.name, target.error_kind) == (name, kind)
    assert all([target.label, target.citation, target.remark])
    np.testing.assert_allclose(target.age, age, atol=1e-4)
    np.testing.assert_allclose(target.value, value, atol=1e-3)
    assert published(name) is published(file)


def test_ngrip_keeps_its_error_and_edc_inherits_it(data):
    ngrip, edc = bigmacs.Target("NGRIP"), bigmacs.Target("EDC")
    (counted_age, _, counted), (age, _, stated) = reference(data, "ngrip"), reference(data, "edc")
    np.testing.assert_allclose(ngrip.age_error[counted_age < 60], counted[counted_age < 60], atol=1e-4)
    whole = np.hypot(stated, np.interp(age, counted_age, counted))
    np.testing.assert_allclose(edc.age_error[age < 60], whole[age < 60], atol=1e-4)
    np.testing.assert_allclose(edc.age_error[age > 85], stated[age > 85], atol=1e-4)
    between = edc.age_error[(age > 55) & (age < 90)]
    assert between.min() > 1
    assert np.abs(np.diff(between)).max() < 0.03


def test_a_stack_is_a_target_too(data):
    assert bigmacs.Proxy("δ18O", [0, 1], [3, 4], "lr04").target.age_error[-1] == 40


def test_names_may_be_spelled_freely_but_are_not_paths():
    assert all(map(is_published, ["North-GRIP", "EPICA Dome C", "Chinese speleothems", "sanbao", "Cheng2016", "dnea"]))
    assert not any(map(is_published, ["GRIP", "ngrip.csv", "./NGRIP", ""]))
