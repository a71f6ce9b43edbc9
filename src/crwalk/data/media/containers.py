"""Open a video file with FFmpeg, and nothing that the file points to."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import av
from av.container import InputContainer

from crwalk.data.media.images import MAX_PIXELS, check_frame_size
from crwalk.runtime.errors import InputError

# FFmpeg goes by content. It would follow a playlist to other files or hosts, and play a text file.
CONTAINERS = (
    "mov,matroska,avi,flv,mpeg,mpegts,asf,ogg,gif,mxf,yuv4mpegpipe,nut,ivf,rm,wtv,nsv,swf,bink,cine,"
    "ser,dhav,h264,hevc,vvc,m4v,mpegvideo,mjpeg,mpjpeg,dv,obu,av1,vc1,h261,h263,dirac,dnxhd"
)
JPEG = b"\xff\xd8\xff"


@contextmanager
def opened(path: Path) -> Iterator[tuple[InputContainer, av.VideoStream]]:
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty.")
    with path.open("rb") as file:
        is_jpeg = file.read(len(JPEG)) == JPEG  # FFmpeg would take a short stream for one image
    try:
        with av.open(
            str(path.absolute()),
            format="mjpeg" if is_jpeg else None,
            metadata_errors="ignore",
            container_options={"format_whitelist": CONTAINERS, "protocol_whitelist": "file"},
        ) as container:
            stream = container.streams.best("video")
            if not isinstance(stream, av.VideoStream) or stream.codec_context is None:
                raise InputError(f"{path} has no video stream that FFmpeg can decode.")
            check_frame_size(stream.width, stream.height, path)
            stream.codec_context.thread_count = 1
            stream.codec_context.options = {"max_pixels": str(MAX_PIXELS)}
            yield container, stream
    except av.FFmpegError as error:
        raise InputError(f"{path} is damaged, cut or not a video: {error.strerror}.") from None
