import os
import re
import subprocess

import pytest
from reference import SPECS, program, slow

import compartmental
from compartmental.present.report import write_report
from compartmental.studies.dossier import dossier

TEXT = r"<script>alert(1)</script> 5% a_b $x \input{secret}"
FRAME = """<iframe src="report.html" style="width: {}px; border: 0"></iframe><script>onload = () => {{
const page = frames[0].document.documentElement;
const loaded = frames[0].performance.getEntriesByType('resource').length;
document.title = `overflow ${{page.scrollWidth - page.clientWidth}}, requests ${{loaded}}`}}</script>"""


def pdflatex(folder):
    command = [program("pdflatex"), "-halt-on-error", "-interaction=nonstopmode", "report.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
    return done.stdout


@pytest.mark.parametrize("spec", [p if p == "ozair2021" else pytest.param(p, marks=slow) for p in SPECS])
def test_a_paper_compiles_works_offline_and_fits(spec, tmp_path):
    program("pdflatex"), program("chromium")
    found = dossier(compartmental.load(spec).system, 100, None)
    for kind in ("html", "tex"):
        write_report(found, tmp_path / f"report.{kind}")
    assert re.findall(r"Overfull \\hbox.*", pdflatex(tmp_path)) == []
    assert_offline_and_fits(tmp_path)


def assert_offline_and_fits(folder):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update allow-file-access-from-files dump-dom"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [program("chromium"), *(f"--{flag}" for flag in flags.split())]
    assert not re.search(r'(src|href)="[^#]', (folder / "report.html").read_text(encoding="utf-8"))
    for width in (375, 1280):
        (frame := folder / "frame.html").write_text(FRAME.format(width))
        page = subprocess.run(
            [*command, f"--user-data-dir={folder / 'profile'}", frame.as_uri()],
            capture_output=True,
            timeout=60,
        )
        assert b"<title>overflow 0, requests 0</title>" in page.stdout


def test_text_stays_text(tmp_path):
    model = compartmental.parse(f'model "{TEXT}"\ncompartments:\nS = 1 "{TEXT}"\nflows:\nS -> : S')
    for kind in ("html", "md", "tex"):
        model.report(tmp_path / f"report.{kind}")
    page, notes = ((tmp_path / f"report.{kind}").read_text(encoding="utf-8") for kind in ("html", "md"))
    assert "<script>" not in page + notes and TEXT.replace("<", "&lt;").replace(">", "&gt;") in page
    pdflatex(tmp_path)
    assert TEXT in subprocess.check_output([program("pdftotext"), tmp_path / "report.pdf", "-"], text=True)


def test_a_report_has_its_figures_audit_and_references(tmp_path):
    model = compartmental.parse(f'{compartmental.load("sir_births")}claims:\nR0 = beta "R0 <= 1 -> no"')
    model.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<figcaption>") == 5 and "digraph of the fluxes" in page
    assert "R0 &lt;= 1 -&gt; no. Refuted" in page and "LaSalle, J. P." in page and "Muldowney, J." not in page


def test_notebook_display():
    model = compartmental.load("sir")
    assert "$$S' = " in model._repr_markdown_()
    assert all(
        "data:image/png" in shown._repr_markdown_()
        for shown in (model, model.run([0, 1]), model.sensitivity())
    )
