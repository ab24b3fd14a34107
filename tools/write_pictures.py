"""The manual's pictures, from a demo's report: `python -m tools.write_pictures results/demo`."""

import base64
import io
import json
import sys
from pathlib import Path

from PIL import Image

IMAGES = Path(__file__).parents[1] / "docs" / "images"
# Each picture's section of the report, and words from its figure's caption.
PICTURES = {
    "fmri": ("fmri_quality", "the most motion"),
    "connectivity": ("connectivity", "The known network"),
    "directed": ("directed", "The known network"),
    "seeds": ("seeds", "The mean"),
    "networks": ("networks", "sorted by network"),
    "topology": ("topology", "as the threshold rises"),
    "twins": ("twins", "How alike twins are"),
    "wavelet": ("wavelet", "Change in correlation"),
    "heritability": ("heritability", "then of each"),
    "statistics": ("statistics", "The significant edges"),
    "dmri": ("dmri_reference", "Colour FA"),
    "dmri_networks": ("microstructure", "middle axial slice"),
    "tractography": ("tractography", "random streamlines"),
    "meeg": ("meeg_quality", "Where the sensors are"),
    "spectra": ("spectra", "Power by frequency"),
    "evoked": ("evoked", "describe it best"),
    "atoms": ("atoms", "The planted sources"),
    "decoding": ("decoding", "one participant's held-out score"),
    "cryoem": ("cryoem", "The mean's surface"),
    "features": ("statistics", "Colours are paled"),
}


def write_pictures(output: Path) -> None:
    IMAGES.mkdir(exist_ok=True)
    for name, (section, words) in PICTURES.items():
        path = output / "logs" / "report-sections" / "current" / f"{section}.json"
        figures = (block for block in json.loads(path.read_text())["blocks"] if "png" in block)
        picture = base64.b64decode(
            next(block for block in figures if words in block["caption"])["png"]
        )
        # A palette makes the files a third of the size.
        image = Image.open(io.BytesIO(picture)).convert("RGB")
        target = IMAGES / f"{name}.png"
        for colours, scale in ((255, 1), (32, 0.75), (16, 0.6)):
            small = image.resize((round(scale * image.width), round(scale * image.height)))
            small.quantize(colours, Image.MAXCOVERAGE).save(target, optimize=True)
            if target.stat().st_size < 60_000:
                break


if __name__ == "__main__":
    write_pictures(Path(sys.argv[1]))
