"""Copies the figures in results/ that the manual shows into docs/figures/, made small."""

import re
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parent.parent
pages = "".join(page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
for name in sorted(set(re.findall(r"figures/(\w+\.png)", pages))):
    if (drawn := ROOT / "results" / name).exists():
        picture = Image.open(drawn).convert("RGB")
        picture.thumbnail((900, 520), Image.Resampling.LANCZOS)
        small = picture.quantize(64, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
        small.save(ROOT / "docs/figures" / name, optimize=True)
    else:
        print(f"results/{name} has not been drawn")
