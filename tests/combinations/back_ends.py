"""Every way of serving a fit must give what its file says."""

import pickle
from functools import partial

import engines
import numpy as np
import onnxruntime
import pandas as pd
import pytest
from draws import SQL_TYPES
from scipy.special import expit, softmax
from skl2onnx import convert_sklearn
from skl2onnx.common.data_types import DoubleTensorType, Int64TensorType, StringTensorType

import fusion_encoder.integrations.onnx  # noqa: F401
from fusion_encoder import FusedLevelEncoder


def as_number(value):
    """Dates as ONNX takes them; and polars' categories are text."""
    if value is None or pd.isna(value):
        return np.nan
    return pd.Timestamp(value).timestamp() if hasattr(value, "year") else float(value)


def numbers(records):
    return np.array([list(map(as_number, record.values())) for record in records])


def records_of(frame):
    return frame.to_dicts() if hasattr(frame, "to_dicts") else frame.to_dict("records")


def check_python(draw, model, loaded, book, allowed, refused):
    expected, batch = [book.encode(record) for record in allowed], draw.frame_of(allowed)
    transforms = [model.mapping_.transform, loaded.transform]
    transforms.append(FusedLevelEncoder.from_mapping(loaded).transform)
    if draw.is_encoder:
        transforms += [model.transform, pickle.loads(pickle.dumps(model)).transform]
        assert model.get_feature_names_out().tolist() == list(expected[0])
    for transform in transforms:
        out = transform(batch)
        assert list(out.columns) == list(expected[0])
        np.testing.assert_array_equal(numbers(records_of(out)), numbers(expected))
    assert [loaded.transform_record(record) for record in allowed] == expected
    for record in refused:
        cause = f"Column '({'|'.join(book.forbidden(record))})'.*='error'"
        with pytest.raises(ValueError, match=cause):
            loaded.transform_record(record)
        with pytest.raises(ValueError, match=cause):
            loaded.transform(draw.frame_of([allowed[0], record]))


def sql_results(draw, mapping, records, **options):
    """The outputs of the query with CASEs, and of the one that joins."""
    with getattr(engines, draw.pick("duckdb", "sqlite"))() as engine:
        kinds = {"i": "integer"} | {name: SQL_TYPES[name] for name in draw.names}
        engine.create("rows", kinds, [[i, *record.values()] for i, record in enumerate(records)])
        for statement in mapping.to_sql_lookup("groups", dialect=engine.dialect):
            engine.run(statement)
        for lookup in None, "groups":
            query = mapping.to_sql(
                "rows", dialect=engine.dialect, keep="i", lookup=lookup, **options
            )
            yield [row for _, *row in sorted(engine.run(query))]


def check_sql(draw, mapping, book, records):
    """Where Python would raise, that column's outputs are NULL."""
    for rows in sql_results(draw, mapping, records, unseen_names="fallback"):
        for record, row in zip(records, rows, strict=True):
            expected = book.encode(record)
            for name in record.keys() - book.replaced:
                del expected[name]
            for name in expected:
                if "_x_" not in name and name.split("_")[0] in book.forbidden(record):
                    expected[name] = None
            np.testing.assert_allclose(list(map(as_number, row)), numbers([expected])[0], 1e-14)


def predictions(model, book, records):
    """A predictor's means or probabilities, from its file and its slopes."""
    eta, fill = np.tile(model.intercept_, (len(records), 1)), model.numeric_fill_
    for row, record in zip(eta, records, strict=True):
        for name, column in book.columns.items():
            row += column["groups"][book.group(name, record)]["effect"]
        for name, slope in model.numeric_coef_.items():
            row += slope * (x if np.isfinite(x := as_number(record[name])) else fill[name])
    if model.target_type_ == "binary":
        return expit(np.hstack([-eta, eta]))
    if model.target_type_ == "multiclass":
        return softmax(eta, axis=1)
    return eta if model.target_type_ == "continuous" else np.exp(eta)


def check_predictions(draw, model, mapping, book, allowed, refused):
    predict = getattr(model, "predict_proba", model.predict)
    found = predict(draw.frame_of(allowed)).reshape(len(allowed), -1)
    np.testing.assert_allclose(found, predictions(model, book, allowed), rtol=1e-9, atol=1e-12)
    np.testing.assert_array_equal(
        mapping.predict(draw.frame_of(allowed)).reshape(found.shape), found
    )
    expected = found[:, 1:] if draw.kind == "binary" else found
    for rows in sql_results(draw, mapping, allowed + refused, predict=True):
        scores = np.array(rows, float)
        np.testing.assert_allclose(scores[: len(allowed)], expected, rtol=1e-9, atol=1e-200)
        assert np.isnan(scores[len(allowed) :]).all()


def check_onnx(draw, model, book, allowed, refused):
    def tensor(name, records):
        values = [[record[name]] for record in records]
        if name == "flag":
            return np.array(values, np.int64), Int64TensorType
        if SQL_TYPES[name] == "text":
            return np.array(values, object), StringTensorType
        if name == "day" and name in draw.options["cols"]:
            return np.array([[str(value)] for (value,) in values], object), StringTensorType
        return np.array([[as_number(value)] for (value,) in values]), DoubleTensorType

    def run(records):
        return session.run(None, {name: tensor(name, records)[0] for name in draw.names})[-1]

    kinds = [(name, tensor(name, allowed)[1]([None, 1])) for name in draw.names]
    convert = partial(convert_sklearn, initial_types=kinds, target_opset={"": 15, "ai.onnx.ml": 3})
    choice = None
    if any("tokens" in column for column in book.columns.values()):
        choice = {FusedLevelEncoder: {"unseen_names": "fallback"}}
    if choice and draw.options["handle_unknown"] == "value":
        with pytest.raises(ValueError, match="groups unseen levels by their names"):
            convert(model)
    graph = convert(model, options=choice)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    session = onnxruntime.InferenceSession(graph.SerializeToString(), options)
    if draw.is_encoder:
        expected = numbers(map(book.encode, allowed))
    else:
        expected = predictions(model, book, allowed)
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(run(allowed), expected.astype("float32"), rtol=1e-5, atol=1e-7)
    for record in refused:
        with pytest.raises(Exception, match="out of data bounds"):
            run([allowed[0], record])
