"""The page's style sheet. One class for each meaning sets `--c`, the colour of any mark."""

STYLE = """
:root{color-scheme:light dark;--page:#f5f6f8;--card:#fff;--ink:#1b2230;--soft:#5a6475;
--rule:#dfe3ea;--blue:#1769c4;--good:#0b7f6b;--advice:#a86400;--fault:#c92f27;--grey:#8b95a5}
@media (prefers-color-scheme:dark){:root{--page:#12161d;--card:#1b212b;--ink:#e6eaf0;--soft:#a2acbb;
--rule:#323b49;--blue:#62a8f5;--good:#3fc2a9;--advice:#eab04b;--fault:#ff7b70;--grey:#7b8696}}
*{box-sizing:border-box}
body{margin:0 auto;max-width:1080px;padding:20px clamp(10px,3vw,28px) 40px;background:var(--page);
color:var(--ink);font:15px/1.5 system-ui,sans-serif;overflow-wrap:anywhere}
h1{font-size:clamp(21px,4vw,30px);line-height:1.2;margin:4px 0 10px}
h2{font-size:19px;margin:0 0 4px}
h3{font-size:15px;margin:16px 0 0}
p{margin:0 0 8px}
.lead{font-size:17px;margin-bottom:16px}
a{color:var(--blue)}
code{font:.92em ui-monospace,monospace;background:var(--page);padding:1px 4px;border-radius:4px}
header,section{background:var(--card);border:1px solid var(--rule);border-radius:10px;
padding:clamp(12px,2.5vw,24px);margin-bottom:14px}
header{border-top:6px solid var(--c)}
nav{display:flex;flex-wrap:wrap;gap:4px 18px;margin:0 4px 14px}
.soft,footer,.legend,small{color:var(--soft);font-size:13px}
.good{--c:var(--good)}.advice{--c:var(--advice)}.fault{--c:var(--fault)}
.note,.faint,.idle{--c:var(--grey)}.truth{--c:var(--ink)}.main,.tag0{--c:var(--blue)}
.tag1{--c:#d98200}.tag2{--c:#14a085}.tag3{--c:#b45fc9}.tag4{--c:#8a9a1c}.tag5{--c:#a9705a}
.state{color:var(--c);font-weight:600;font-size:13px}
.findings{list-style:none;margin:12px 0 0;padding:0}
.findings li{border-left:4px solid var(--c);padding:1px 0 1px 12px;margin-bottom:12px}
.findings h3,.findings p{margin:0}
.findings .state{margin-right:6px}
.figures{display:grid;grid-template-columns:repeat(auto-fit,minmax(128px,1fr));gap:12px 16px;
margin:16px 0 0;padding-top:14px;border-top:1px solid var(--rule)}
.figures div{display:flex;flex-direction:column-reverse;justify-content:flex-end}
.figures dd{margin:0;font-size:22px;font-weight:600}
.chart,.map{position:relative;margin:12px 14px 26px 44px}
.chart{height:140px}.chart.low{height:92px}
.chart svg{width:100%;height:100%;overflow:visible;display:block}
.map{--gutter:calc(var(--digits)*7px + 10px);aspect-ratio:var(--aspect);
width:min(100% - var(--gutter) - 14px,600px*var(--aspect));margin:12px auto 26px;
left:calc(var(--gutter)/2 - 7px)}
.map svg{position:absolute;width:100%;height:100%;outline:1px solid var(--rule)}
.x,.y{position:absolute;font-size:11px;line-height:1;color:var(--soft);white-space:nowrap}
.x{top:calc(100% + 7px);transform:translateX(-50%)}
.y{right:calc(100% + 6px);transform:translateY(50%)}
path{fill:none;vector-effect:non-scaling-stroke;stroke-linejoin:round;stroke-linecap:round}
path.grid{stroke:var(--rule)}
path.line{stroke:var(--c);stroke-width:1.6}
path.truth{stroke-width:1}
path.dashed{stroke-dasharray:4 4}
path.dots{stroke:var(--c);stroke-width:3.5}
path.dots.faint{stroke-width:2.5;opacity:.5}
path.dots.big{stroke-width:9}
path.band{fill:var(--c);opacity:.2}
path.bars{fill:var(--c);shape-rendering:crispEdges}
path.bars.pale{opacity:.22}
.pin{position:absolute;width:12px;height:12px;transform:translate(-50%,50%);background:var(--c);
border:1.5px solid var(--card);border-radius:3px;color:var(--c)}
.pin b{position:absolute;font-size:12px;line-height:1.2;padding:0 2px;white-space:nowrap;
max-width:min(14em,18vw);overflow:hidden;text-overflow:ellipsis;
text-shadow:0 0 2px var(--card),0 0 2px var(--card),0 0 3px var(--card)}
.legend{display:flex;flex-wrap:wrap;gap:2px 16px;list-style:none;margin:8px 0;padding:0}
.legend i{display:inline-block;width:16px;margin-right:6px;vertical-align:middle;
border-top:2px solid var(--c)}
.legend .dashed{border-top-style:dashed}
.legend .dot,.legend .box{border:0;background:var(--c);width:11px;height:11px}
.legend .dot{width:6px;height:6px;border-radius:50%}
.legend .pale{opacity:.25}
.cards{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(100%,380px),1fr));gap:0 24px}
.cards h3 .state{margin-left:8px}
.cards :target h3{text-decoration:underline}
summary{cursor:pointer;margin-top:12px;color:var(--blue)}
.scroll{overflow-x:auto;margin:12px 0}
table{border-collapse:collapse;width:100%;font-size:14px;font-variant-numeric:tabular-nums;
overflow-wrap:normal}
th,td{padding:5px 8px;text-align:right;border-bottom:1px solid var(--rule)}
td{white-space:nowrap}
th:first-child{text-align:left;padding-left:0}
thead th{color:var(--soft);font-size:13px;font-weight:400;vertical-align:bottom}
@media print{nav{display:none}body{background:none}.cards>*,.chart,.map{break-inside:avoid}
*{print-color-adjust:exact}}
"""
