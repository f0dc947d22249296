"""Pictures, as arrays of RGB bytes by row and column, to a GIF or an MP4."""

import shutil
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np

from nfsim.errors import NfsimError, UsageError
from nfsim.plot.saving import SIGNATURE


def write_gif(pictures: Iterator[np.ndarray], path: Path, fps: int) -> None:
    from PIL import Image

    images = (Image.fromarray(picture).quantize(255, Image.Quantize.MAXCOVERAGE) for picture in pictures)
    # Viewers slow down any frame that is shorter than 20 ms.
    duration = max(20, round(1000 / fps, -1))
    next(images).save(
        path, "GIF", save_all=True, append_images=images, duration=duration, loop=0, comment=SIGNATURE
    )


def _ffmpeg() -> str:
    if program := shutil.which("ffmpeg"):
        return program
    try:
        import imageio_ffmpeg

        return str(imageio_ffmpeg.get_ffmpeg_exe())
    except (ImportError, RuntimeError):
        raise UsageError(
            "MP4 needs ffmpeg: install it, or `pip install imageio-ffmpeg`, or write a GIF"
        ) from None


def write_mp4(pictures: Iterator[np.ndarray], path: Path, fps: int) -> None:
    program, first = _ffmpeg(), next(pictures)
    # H.264 in the form that every player takes needs even sides.
    height, width = (side - side % 2 for side in first.shape[:2])
    source = ["-f", "rawvideo", "-pix_fmt", "rgb24", "-s", f"{width}x{height}", "-r", str(fps), "-i", "-"]
    codec = ["-pix_fmt", "yuv420p", "-crf", "18"]
    target = ["-metadata", f"comment={SIGNATURE}", "-f", "mp4", f"file:{path}"]
    command = [program, "-y", "-loglevel", "error", *source, *codec, *target]
    # With SIGXFSZ ignored, as Python has it, ffmpeg can say that a file has met `ulimit -f`.
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, restore_signals=False
    ) as encoder:
        assert encoder.stdin is not None
        with suppress(BrokenPipeError):
            for picture in chain([first], pictures):
                encoder.stdin.write(picture[:height, :width].tobytes())
        complaint = encoder.communicate()[1].decode(errors="replace").strip()
    if encoder.returncode:
        raise NfsimError(f"ffmpeg failed: {complaint or f'it ended with status {encoder.returncode}'}")
