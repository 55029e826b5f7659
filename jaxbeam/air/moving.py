"""The parts of a moving user's channel, each of which has a new phase at every reading."""

from jaxtyping import Array, Complex

from jaxbeam.radio.scene import Scene, Tones, synthesize_parts

MAX_PARTS = 25  # a reading's cost grows with them, and TR 38.901 has 400 rays a user


def moving_parts(scene: Scene, tones: Tones) -> Complex[Array, "K U parts S M"]:
    """Each path is a part. Beyond MAX_PARTS, path l moves together with path l − MAX_PARTS."""
    return synthesize_parts(scene, tones, min(scene.users.gains.shape[2], MAX_PARTS))
