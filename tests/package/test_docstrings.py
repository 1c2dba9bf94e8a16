"""Every public function and method has an example, and every example runs."""

import doctest
import importlib
import inspect

import mlflow
import pytest

MODULES = "", ".datasets", ".metrics", ".exact"
MODULES += ".integrations.category_encoders", ".integrations.dask", ".integrations.mlflow"


def public_objects():
    for suffix in MODULES:
        module = importlib.import_module("fusion_encoder" + suffix)
        yield from filter(callable, (getattr(module, name) for name in module.__all__))


def own_methods(cls):
    for name, method in inspect.getmembers(cls, inspect.isroutine):
        ours = (getattr(method, "__module__", None) or "").startswith("fusion_encoder")
        if ours and not name.startswith("_"):
            yield method


def test_the_onnx_example():
    assert doctest.testmod(importlib.import_module("fusion_encoder.integrations.onnx")) == (0, 6)


@pytest.fixture
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_EXPERIMENT_ID", raising=False)


@pytest.mark.xdist_group("docstrings")
@pytest.mark.usefixtures("scratch_folder")
@pytest.mark.parametrize("thing", list(public_objects()), ids=lambda thing: thing.__name__)
def test_examples(thing, store):
    mlflow.set_tracking_uri(store)
    mlflow.set_experiment("tests")
    # A method's example goes on from that of its class.
    texts = [thing.__doc__]
    if inspect.isclass(thing):
        assert all(">>>" in method.__doc__ for method in own_methods(thing))
        texts = [f"{thing.__doc__}\n\n{method.__doc__}" for method in own_methods(thing)] or texts
    for text in texts:
        names = dict(vars(inspect.getmodule(thing)))
        example = doctest.DocTestParser().get_doctest(text, names, thing.__name__, None, 0)
        failed, attempted = doctest.DocTestRunner().run(example)
        assert attempted
        assert not failed
