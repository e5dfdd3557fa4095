"""The sparse problems that others have posed: images, text, genes and tall data."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from cspsa.core.sparse import Form
from cspsa.problems import regressions
from cspsa.problems.imaging import ImageProblem, image
from cspsa.problems.lasso import LassoProblem


class Real(NamedTuple):
    """``build(n, seed=)`` makes it. One that is not ``sized`` is measured data, with its own n."""

    build: Callable[..., LassoProblem]
    n: int
    peers: tuple[str, ...]
    form: Form = Form.LAM
    sized: bool = False


def _image(n: int, *, fourier: bool, seed: int) -> ImageProblem:
    if math.isqrt(n) ** 2 != n:
        raise ValueError(f"n is the number of pixels, such as 16384 or 65536, not {n}")
    return image(math.isqrt(n), fourier=fourier, seed=seed)


def _text(n: int, *, share: float, seed: int) -> LassoProblem:
    return regressions.text(max(2 * n // 5, 2), n, share, seed=seed)


def _measured(load: Callable[[], LassoProblem], path: bool = False) -> Callable[..., LassoProblem]:
    return lambda n, seed: load().path() if path else load()


_SPARSE = ("scikit-learn CD", "celer", "skglm")
_PATH = ("scikit-learn LARS", "scikit-learn CD", "celer")
_DENSE = (*_PATH, "skglm")

IMAGES = {
    "image": Real(partial(_image, fourier=False), 128**2, ("spgl1",), Form.ETA, sized=True),
    "mri": Real(partial(_image, fourier=True), 128**2, ("spgl1",), Form.ETA, sized=True),
}
REAL = IMAGES | {
    "text-0.1": Real(partial(_text, share=0.1), 50_000, _SPARSE, sized=True),
    "text-0.01": Real(partial(_text, share=0.01), 50_000, _SPARSE, sized=True),
    "basehock-0.01": Real(_measured(partial(regressions.basehock, 0.01)), 4_862, _SPARSE),
    "basehock-0.001": Real(_measured(partial(regressions.basehock, 0.001)), 4_862, _SPARSE),
    "tall": Real(_measured(regressions.tall), 465, _DENSE[:2]),
    "tall-path": Real(_measured(regressions.tall, path=True), 465, _PATH[:2]),
    "leukemia": Real(_measured(regressions.leukemia), 7_129, _DENSE),
    "leukemia-path": Real(_measured(regressions.leukemia, path=True), 7_129, _PATH),
}
