import gzip
import zipfile

import numpy as np
import pytest

import cspsa
from cspsa.problems import ujiindoorloc
from cspsa.problems.longitude import PAPER_METHODS, Longitude
from cspsa.problems.ujiindoorloc import Fingerprints

SAMPLE = (
    "WAP001,WAP002,WAP003,LONGITUDE,LATITUDE,FLOOR\n"
    "100,-97,-42,-7541.25,4864920.5,2\n"
    "-104,100,0,-7400.5,4864850.25,1\n"
)
SIGNALS = np.array([[100.0, -97, -42], [-104, 100, 0]])
LONGITUDE = np.array([-7541.25, -7400.5])
NAMES = ("trainingData.csv", "validationData.csv")


def assert_is_the_sample(data):
    np.testing.assert_array_equal(data.signals, SIGNALS)
    np.testing.assert_array_equal(data.longitude, LONGITUDE)


def write(folder, content):
    path = folder / "sample.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("packing", ["plain", "gzip", "zip", "archive", "folder with archive"])
def test_every_packing_loads(tmp_path, packing):
    archive = tmp_path / "ujiindoorloc.zip"
    for name in NAMES:
        if packing == "plain":
            (tmp_path / name).write_text(SAMPLE)
        elif packing == "gzip":
            (tmp_path / f"{name}.gz").write_bytes(gzip.compress(SAMPLE.encode()))
        else:
            with zipfile.ZipFile(
                tmp_path / f"{name}.zip" if packing == "zip" else archive, "a"
            ) as z:
                z.writestr(f"UJIndoorLoc/{name}", SAMPLE)
    for part in ujiindoorloc.load(archive if packing == "archive" else tmp_path):
        assert_is_the_sample(part)


@pytest.mark.parametrize(
    "content",
    [
        SAMPLE.encode("utf-8-sig"),
        SAMPLE.encode("utf-16"),
        SAMPLE.replace("\n", "\r\n\r\n"),
        SAMPLE.replace(",", ";").replace(".", ","),
        "Longitude survey, Castellón\n".encode("cp1252") + SAMPLE.encode(),
        "".join('"' + line.replace(",", '","') + '"\n' for line in SAMPLE.splitlines()),
    ],
)
def test_a_file_saved_by_a_spreadsheet_reads_the_same(tmp_path, content):
    assert_is_the_sample(ujiindoorloc.read(write(tmp_path, content)))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no header"),
        (SAMPLE.partition("\n")[0], "no samples"),
        (SAMPLE[:-18], "line 3 has 4 fields"),
        (SAMPLE.replace("-7400.5", "-7400,5"), "line 3 has 7 fields"),
        (SAMPLE.replace("-97", ""), "line 2: WAP002"),
        (SAMPLE.replace("-97", "97"), "line 2: WAP002 must be dBm"),
        (SAMPLE.replace("-7400.5", "nan"), "line 3: LONGITUDE"),
        (SAMPLE.replace("WAP003", "WAP001"), "twice"),
        (gzip.compress(SAMPLE.encode(), mtime=0)[:-12], "cut short"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, content, cause):
    with pytest.raises(ValueError, match=f"sample.csv.*{cause}"):
        ujiindoorloc.read(write(tmp_path, content))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="trainingData"):
        ujiindoorloc.load(tmp_path)


@pytest.mark.parametrize("preprocess", [False, True])
def test_the_objective_is_the_dense_formula(preprocess):
    data = Fingerprints(SIGNALS, LONGITUDE)
    problem = Longitude((data, data), preprocess=preprocess, lam=0.5)
    x = np.random.default_rng(0).standard_normal(problem.x0.size)
    predicted = SIGNALS @ x[:3]
    if preprocess:
        strengths = np.where(SIGNALS == 100, 0, (SIGNALS + 105) / 105)
        predicted = (strengths - strengths.mean(axis=0)) @ x[:3] + x[3] + LONGITUDE.mean()
    misses = np.abs(predicted - LONGITUDE)
    assert problem.fun(x) == pytest.approx(misses.mean() + 0.5 * np.linalg.norm(x[:3]))
    assert problem.errors(x)["test"].percent == pytest.approx(100 * np.mean(misses / -LONGITUDE))


def test_the_papers_method_reaches_its_errors_on_the_real_data(public_data):
    training, test = data = ujiindoorloc.load(public_data("uji"))
    assert (training.signals.shape, test.signals.shape) == ((19_937, 520), (1_111, 520))
    problem = Longitude(data, preprocess=False)
    assert [round(error.percent, 2) for error in problem.baseline().values()] == [1.42, 1.84]
    options = PAPER_METHODS["adaptive"]
    result = cspsa.minimize(
        problem.fun, problem.x0, method="adaptive", options=options, max_evals=4000, rng=0
    )
    errors = problem.errors(result.x)
    assert errors["training"].percent < 5.43
    assert errors["test"].percent < 5.55
