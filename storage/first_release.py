"""Tells which stores Strewn 0.1.0 extended: their finished runs may be in checkpoints alone."""

from strewn.storage.manifest import Manifest

_NOT_IN_ITS_ID = {
    "model": ("max_failed", "timeout", "python"),
    "cases": ("unused",),
    "design": ("runs", "replicates", "standard_error", "max_runs"),
}


def extended_by_first_release(manifest: Manifest) -> bool:
    """It left no note of that. But it made a store's id from the first size, in just this way."""
    if manifest.origin:
        return False
    study = {
        name: {key: part for key, part in table.items() if key not in _NOT_IN_ITS_ID.get(name, ())}
        for name, table in manifest.study.items()
        if name not in ("title", "limits", "analysis", "optimize")
    }
    if "correlation" in study:
        study["correlation"] = {"norm": "squares", "tolerance": 0.0} | study["correlation"]
    model = {key: part for key, part in manifest.model.items() if key not in ("root", "command")}
    layout = manifest.layout
    return manifest.id != Manifest.new_id(study, model, layout.shape, layout.chunk_shape)
