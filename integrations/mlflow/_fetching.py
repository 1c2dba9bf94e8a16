"""Download the mapping files under an MLflow URI, and no other file."""

import posixpath
import re
from pathlib import Path

from fusion_encoder._support.extras import require

from ._runs import FILE, FOLDER


def download_mappings(uri: str, scratch: Path) -> Path:
    """Return the file that ``uri`` names, or a folder with the mappings that it holds."""
    mlflow = require("mlflow", "mlflow")
    uri = uri.rstrip("/")
    folders = []
    if run := re.fullmatch(r"runs:/([^/]+)", uri):
        logged = (entry.path for entry in mlflow.MlflowClient().list_artifacts(run[1]))
        folders = [name for name in logged if re.fullmatch(rf"{FOLDER}(_\d+)?", name)]
        if len(folders) < 2:
            uri, folders = f"{uri}/{FOLDER}", []
    if model := re.fullmatch(r"models:/([^/@]+)", uri):  # such a URI takes no path after it
        uri = mlflow.get_logged_model(model[1]).artifact_location

    def download_folder(uri: str, folder: Path) -> bool:
        """Return whether ``uri`` is a folder with anything in it."""
        entries = mlflow.artifacts.list_artifacts(uri)
        for entry in entries:
            name = posixpath.basename(entry.path)
            if entry.is_dir and name != "code":
                download_folder(f"{uri}/{name}", folder / name)
            elif name == FILE or name.endswith(f".{FILE}"):
                file = mlflow.artifacts.download_artifacts(f"{uri}/{name}", dst_path=str(folder))
                Path(file).replace(folder / name)  # some stores repeat the path within the model
        return bool(entries)

    for name in folders:
        download_folder(f"{uri}/{name}", scratch / name)
    if folders or (not uri.endswith(FILE) and download_folder(uri, scratch)):
        return scratch
    return Path(mlflow.artifacts.download_artifacts(uri, dst_path=str(scratch)))
