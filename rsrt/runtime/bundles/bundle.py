"""Bundles: a zip of a manifest and the members it vouches for."""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rsrt.engines.base import Graph
from rsrt.runtime.bundles.migrations import migrated_graphs, migrated_spec
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.utils.arrays import Array
from rsrt.utils.errors import ModelError, one_line
from rsrt.utils.files import write_atomically, zip_member
from rsrt.utils.records import Record, from_json

FORMAT_VERSION = 3
ROLE = "network"  # of the graph that is the whole detector
MANIFEST = "manifest.json"
MAX_BYTES = 2**31  # ONNX's own limit for a graph


def graph_members(role: str, standard: bytes, plugin: bytes) -> dict[str, bytes]:
    """The members that hold one graph."""
    return {f"{role}.onnx": standard, f"{role}.plugin.onnx": plugin}


def array_members(arrays: Mapping[str, Array]) -> dict[str, bytes]:
    members = {}
    for name in sorted(arrays):
        np.save(buffer := io.BytesIO(), arrays[name], allow_pickle=False)
        members[f"{name}.npy"] = buffer.getvalue()
    return members


@dataclass(frozen=True)
class Bundle:
    spec: ModelSpec
    members: dict[str, bytes]
    parameters: dict[str, Any] = field(default_factory=dict)  # for its kind of tile detector
    card: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def checksums(self) -> dict[str, str]:
        return {name: hashlib.sha256(data).hexdigest() for name, data in self.members.items()}

    @cached_property
    def manifest(self) -> bytes:
        spec = asdict(self.spec)
        if self.spec.scales == (1,):  # so that a bundle from before that field keeps its checksum
            del spec["scales"]
        content = {
            "format_version": FORMAT_VERSION,
            "spec": spec,
            "parameters": self.parameters,
            "card": self.card,
            "sha256": self.checksums,
        }
        return json.dumps(content, indent=2).encode()

    @cached_property
    def checksum(self) -> str:
        """Covers everything, since the manifest holds each member's checksum."""
        return hashlib.sha256(self.manifest).hexdigest()

    @property
    def roles(self) -> list[str]:
        """The names of its graphs."""
        stems = [name.removesuffix(".onnx") for name in self.members if name.endswith(".onnx")]
        return [stem for stem in stems if not stem.endswith(".plugin")]

    @property
    def terms(self) -> dict[str, str]:
        """Those that its weights inherit, by their source."""
        imported = {"the imported model": own} if (own := self.card.get("licence")) else {}
        return self.card.get("terms", imported)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Report anything that is missing or malformed in the block as damage to the bundle."""
        try:
            yield
        except (KeyError, ValueError, EOFError) as error:
            reason = f"it lacks {error}" if isinstance(error, KeyError) else one_line(error)
            raise ModelError(f"the {self.spec.name} bundle is damaged: {reason}") from error

    def parameters_as(self, kind: type[Record]) -> Record:
        with self.reading():
            return from_json(kind, self.parameters)

    def arrays(self) -> dict[str, Array]:
        with self.reading():
            return {
                name.removesuffix(".npy"): np.load(io.BytesIO(data), allow_pickle=False)
                for name, data in self.members.items()
                if name.endswith(".npy")
            }

    def graph(self, role: str) -> Graph:
        with self.reading():
            standard, plugin = self.members[f"{role}.onnx"], self.members[f"{role}.plugin.onnx"]
        # Hashed, so that nothing a bundle says can steer a cache path.
        return Graph(standard, plugin, hashlib.sha256(self.manifest + role.encode()).hexdigest())

    def save(self, path: Path) -> None:
        """Equal bundles give equal files."""
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, data in {MANIFEST: self.manifest, **self.members}.items():
                archive.writestr(zip_member(name), data, zipfile.ZIP_DEFLATED)
        write_atomically(path, buffer.getvalue())


def read_bundle(path: Path, shipped: bool = False) -> Bundle:
    """The bundle at `path`, checked. Members are only ever read into memory.

    One that is `shipped` with rsrt is known to have matched its manifest, so the zip's own CRCs
    will do to show damage. SHA-256 would take several times as long as the rest of loading it.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise ValueError("it claims to unpack to over 2 GiB")
            manifest = json.loads(archive.read(MANIFEST))
            if manifest["format_version"] > FORMAT_VERSION:
                raise ModelError(
                    f"{path} has bundle format version {manifest['format_version']}, and this "
                    f"rsrt reads up to {FORMAT_VERSION}; upgrade rsrt"
                )
            bundle = Bundle(
                from_json(ModelSpec, manifest["spec"]),
                {name: archive.read(name) for name in manifest["sha256"]},
                dict(manifest["parameters"]),
                dict(manifest["card"]),
            )
            if shipped:
                vars(bundle)["checksums"] = manifest["sha256"]  # as the property would cache them
                return bundle
            for name, checksum in bundle.checksums.items():
                if checksum != manifest["sha256"][name]:
                    raise ValueError(f"{name} fails its checksum")
            if manifest["format_version"] < FORMAT_VERSION:
                parameters, members = migrated_graphs(
                    bundle.spec, bundle.parameters, bundle.members
                )
                bundle = Bundle(migrated_spec(bundle.spec), members, parameters, bundle.card)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise ModelError(f"cannot read the bundle {path}: {error.strerror}") from error
    except KeyError as error:
        raise ModelError(f"{path} is damaged or no rsrt bundle: missing {error}") from error
    except (
        zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, TypeError, ValueError
    ) as error:  # fmt: skip
        raise ModelError(f"{path} is damaged or no rsrt bundle: {one_line(error)}") from error
    return bundle
