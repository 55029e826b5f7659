"""The files of a Mitsuba scene, whose contents decide whether cached rays still hold."""

import logging
from pathlib import Path
from string import Template
from xml.etree import ElementTree

from jaxbeam.errors import InputError
from jaxbeam.files import existing_file

_log = logging.getLogger("jaxbeam")


def scene_files(scene: Path) -> list[Path]:
    """The scene, the files that it includes, and their meshes, each known to be readable."""
    files, folders, defaults = [scene], [scene.parent], dict[str, str]()

    def value(node: ElementTree.Element, key: str = "value") -> str:
        return Template(node.get(key, "")).safe_substitute(defaults)

    def add(name: str, beside: Path) -> list[Path]:
        """Every file that the name could mean, unless it is already known."""
        places = dict.fromkeys((folder / name).resolve() for folder in (*folders, beside))
        if not (found := [existing_file(file) for file in places if file.exists()]):
            _log.warning("Cannot find %s, so cached rays will not follow a change to it.", name)
        files.extend(new := [file for file in found if file not in files])
        return new

    def read(file: Path) -> None:
        for node in _root(file).iter():
            if node.tag == "default":
                defaults.setdefault(node.get("name", ""), value(node))
            elif node.tag == "path":
                folders.append(file.parent / value(node))
            elif node.tag == "include":
                for included in add(value(node, "filename"), file.parent):
                    read(included)
            elif node.tag == "shape":
                for mesh in node.iterfind("string[@name='filename']"):
                    add(value(mesh), file.parent)

    read(scene)
    return files


def _root(file: Path) -> ElementTree.Element:
    try:
        return ElementTree.parse(existing_file(file)).getroot()
    except ElementTree.ParseError as error:
        raise InputError(f"{file} is truncated or not a Mitsuba XML scene ({error})") from None
