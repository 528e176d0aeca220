"""The look of the page."""

STYLESHEET = """
:root { --ink: #1f2933; --faint: #5c6875; --rule: #d5dae0; --wash: #f3f5f7; --blue: #1f63a8; color-scheme: light }
* { box-sizing: border-box }
html { scroll-padding-top: 3rem }
body { margin: 0; color: var(--ink); background: white; font: 15px/1.45 system-ui, sans-serif }
nav { position: sticky; top: 0; z-index: 3; display: flex; gap: 1.4rem; overflow-x: auto; white-space: nowrap;
  padding: .55rem max(1rem, 50% - 36rem); background: var(--ink) }
nav a { color: white; font-size: .87rem; text-decoration: none }
nav a:hover { text-decoration: underline }
main { max-width: 74rem; margin: auto; padding: 0 1rem 2rem }
h1 { margin: 1.1rem 0 0; font-size: 1.6rem; overflow-wrap: anywhere }
h2 { margin: 2rem 0 .7rem; border-bottom: 1px solid var(--rule); font-size: 1.2rem }
h3 { margin: .9rem 0 .4rem; font-size: 1rem; overflow-wrap: anywhere }
.caption { margin: .2rem 0 .8rem; color: var(--faint); font-size: .87rem }
.tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(10.5rem, 1fr)); gap: .6rem }
.tiles div { padding: .55rem .75rem; border-radius: 6px; background: var(--wash) }
.tiles span { display: block; color: var(--faint); font-size: .78rem }
.tiles b { font-size: 1.15rem; white-space: nowrap }
.findings { margin-top: .8rem; padding: .55rem .9rem; border-left: 4px solid #d9711c; background: #fdf5ec }
.findings ul { margin: .2rem 0 0; padding-left: 1.1rem }
figure { margin: 0 0 1.2rem; break-inside: avoid }
img { width: 100%; height: auto }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)); gap: 0 1.5rem }
.scroll { max-height: 32rem; overflow: auto }
table { width: 100%; border-collapse: collapse; font-size: .84rem; font-variant-numeric: tabular-nums }
th, td { padding: .22rem .55rem; border-bottom: 1px solid var(--rule); text-align: left; vertical-align: top }
th { position: sticky; top: 0; background: var(--wash); white-space: nowrap }
.n { text-align: right; white-space: nowrap }
summary { margin: .5rem 0; color: var(--blue); cursor: pointer }
.controls { display: flex; flex-wrap: wrap; gap: .5rem; align-items: center; margin: .5rem 0; font-size: .87rem }
input, button, select { font: inherit }
input[type=search] { width: 20rem; max-width: 100%; padding: .2rem .4rem }
th button { padding: 0; border: 0; background: none; color: inherit; cursor: pointer }
#list td, #picks td { white-space: nowrap }
#list tbody tr { cursor: pointer }
#list tbody tr:hover, #list .chosen { background: #e3eefa }
.unused { color: #b3372a }
canvas { width: 100%; aspect-ratio: 4 / 3; border: 1px solid var(--rule); cursor: crosshair; touch-action: pan-y }
svg { width: 100%; font-size: 10px }
@media print { nav, .controls { display: none } .scroll { max-height: none } }
"""
