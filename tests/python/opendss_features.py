"""Small circuits with one feature of OpenDSS each. The microgrid is all that stands at the bus `b`."""

import opendssdirect

SHAPES = """
New LoadShape.sun npts=4 interval=1 mult=[0.1 0.7 1 0.3]
New LoadShape.use npts=4 interval=1 mult=[1 0.5 0.4 0.9]
"""
LINE = "New Line.l bus1=s bus2=b length=5 units=km r1=0.6 x1=0.3 r0=0.9 x0=0.9\n"
LOAD = "New Load.l bus1=b kv=12.47 kw=200 pf=0.95 daily=use\n"
PV = "New PVSystem.pv bus1=b kv=12.47 kva=5000 pmpp=5000 daily=sun %cutin=0 %cutout=0 "
GENERATOR = "New Generator.g bus1=b kv=12.47 kw=5000 daily=sun "
STORE = "\nNew Storage.s bus1=b kv=12.47 kwrated=500 kva=600 kwhrated=1000 %stored=50 %idlingkw=0 "
CURVES = """
New XYCurve.vv npts=4 xarray=[0.5 1.0 1.05 1.5] yarray=[0 0 -0.44 -0.44]
New XYCurve.vw npts=4 xarray=[0.5 1.04 1.1 1.5] yarray=[1 1 0 0]
New InvControl.i deltaQ_factor=0.3 VarChangeTolerance=1e-3 ActivePChangeTolerance=1e-3 """
REGULATED = """
New Transformer.r phases=3 buses=[s r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
New RegControl.r transformer=r winding=2 vreg=123.6 band=1 ptratio=60
New Line.l bus1=r bus2=b length=5 units=km r1=0.6 x1=0.3 r0=0.9 x0=0.9
"""
THIN = "New Line.l bus1=s bus2=b length=1 units=km normamps=400\n"
SITE = LINE + LOAD

FEATURES = {
    "plain": SITE + PV,
    "absorbing": SITE + PV + "pf=-0.95",
    "supplying": SITE + PV + "pf=0.95",
    "kvar": SITE + PV + "kvar=-500",
    "kvar that follows the inverter": SITE + PV + "kvar=-500 %cutin=20 %cutout=20 varfollowinverter=yes",
    "no kvar at low power": SITE + PV + "kvar=-500 %PminNoVars=5 %PminkvarMax=20",
    "kvar limit": SITE + PV + "pf=-0.9 kvarmaxabs=300",
    "own cap": SITE + PV + "%pmpp=70",
    "delta": SITE + PV + "conn=delta",
    "between two phases": SITE + PV + "phases=1 conn=delta bus1=b.1.2 kva=2000 pmpp=2000",
    "volt-var": SITE + PV + CURVES + "mode=voltvar vvc_curve1=vv RefReactivePower=VARMAX",
    "volt-var of what is left": SITE + PV + "kva=5500" + CURVES + "mode=voltvar vvc_curve1=vv RefReactivePower=VARAVAL",
    "volt-var of IEEE 1547": SITE
    + PV
    + "kva=5500 %PminNoVars=5 %PminkvarMax=20"
    + CURVES
    + "vvc_curve1=vv mode=voltvar",
    "volt-watt": SITE + PV + CURVES + "mode=voltwatt voltwatt_curve=vw",
    "temperature and efficiency": SITE
    + """New TShape.t npts=4 interval=1 temp=[10 30 60 25]
    New XYCurve.pt npts=2 xarray=[0 100] yarray=[1.1 0.7]
    New XYCurve.eff npts=2 xarray=[0 1] yarray=[0.9 0.97]
    """
    + PV
    + "tdaily=t p-tcurve=pt effcurve=eff",
    "generator": SITE + GENERATOR,
    "generator with kvar": SITE + GENERATOR + "kvar=-500",
    "generator of constant impedance": SITE + GENERATOR + "pf=1 model=2",
    "generator that holds its voltage": SITE + GENERATOR + "model=3 vpu=1.03 maxkvar=500 minkvar=-500",
    "generator of fixed kvar": SITE + GENERATOR + "kvar=-300 model=4",
    "generator of actual values": SITE
    + "New LoadShape.a npts=4 interval=1 mult=[0 3000 5000 900] qmult=[0 -100 -400 50] useactual=yes\n"
    + GENERATOR
    + "daily=a",
    "multipliers and growth": SITE + GENERATOR + "pf=1\nSet genmult=0.8 loadmult=0.7 year=3",
    "storage": SITE + PV + STORE + "pf=0.9",
    "storage with kvar": SITE + PV + STORE + "kvar=-200 %kwrated=60",
    "a neighbour's storage": SITE
    + PV
    + """
    New Line.n bus1=b bus2=n
    New LoadShape.f npts=4 interval=1 mult=[1 -0.5 -1 0.6]
    New Storage.n bus1=n kv=12.47 kwrated=300 kva=300 kwhrated=900 %stored=60 dispmode=follow daily=f""",
    "open and disabled lines": SITE
    + PV
    + """
    New Line.x bus1=b bus2=z enabled=no
    New Line.y bus1=s bus2=w
    New Line.loop bus1=s bus2=b length=30 units=km
    Open Line.y 1
    Open Line.loop 2 2""",
    "lines made like others": """New LineCode.c nphases=3 r1=0.6 x1=0.3 r0=0.9 x0=0.9 units=km
    New Line.first bus1=s bus2=a linecode=c length=2.5 units=km
    New Line.l like=first bus1=a bus2=b
    """
    + LOAD
    + PV,
    "transformers from a code": """New XfmrCode.c windings=3 kvs=[12.47 12.47 12.47] kvas=[6000 6000 500] xhl=2
    New Transformer.t xfmrcode=c wdg=1 bus=s wdg=2 bus=a tap=1.005 wdg=3 bus=t conn=delta
    New Transformer.spare like=t enabled=no
    New Line.l bus1=a bus2=b length=5 units=km r1=0.6 x1=0.3 r0=0.9 x0=0.9
    """
    + LOAD
    + PV,
    "switched capacitor": LINE
    + LOAD
    + PV
    + """
    New Capacitor.c bus1=b kv=12.47 kvar=600
    New CapControl.c capacitor=c element=Line.l terminal=2 type=voltage ptratio=60 onsetting=124 offsetting=125.5""",
    "regulator": REGULATED + LOAD + PV,
    "regulator with a delay": REGULATED + LOAD + PV + "\nEdit RegControl.r vreg=119\nSet mode=duty",
    "fuse": THIN + LOAD + PV + "\nNew Fuse.f monitoredobj=Line.l ratedcurrent=40",
    "relay": THIN + LOAD + PV + "\nNew Relay.f monitoredobj=Line.l phasecurve=very_inv phasetrip=80",
    "recloser": THIN + LOAD + PV + "\nNew Recloser.f monitoredobj=Line.l phasetrip=80 shots=1",
    "unbalanced": """New Line.l bus1=s bus2=a length=1 units=km normamps=30
    New Line.m bus1=a.1 bus2=b.1 phases=1 length=0.1 units=km
    New Load.second phases=1 bus1=a.2 kv=7.2 kw=170 pf=0.95 daily=use
    New Load.third phases=1 bus1=a.3 kv=7.2 kw=170 pf=0.95 daily=use
    New PVSystem.pv phases=1 bus1=b.1 kv=7.2 kva=320 pmpp=320 %cutin=0 %cutout=0""",
    "loads that are shed": """New Line.l bus1=s bus2=b length=5 units=km r1=0.6 x1=0.3 r0=0.9 x0=0.9 normamps=60
    New LoadShape.a npts=4 interval=1 mult=[900 100 300 700] useactual=yes
    New Load.actual phases=1 bus1=b.1 kv=7.2 pf=0.9 daily=a
    New Load.z bus1=b kv=12.47 kw=600 kvar=100 model=2 daily=use
    New Load.fixed bus1=b kv=12.47 xfkva=400 status=fixed""",
}


def circuit(lines, pu=1.02):
    dss = opendssdirect.dss.NewContext()
    dss.Text.Commands(f"""
        New Circuit.test basekv=12.47 pu={pu} bus1=s
        {SHAPES}
        {lines}
        Set voltagebases=[12.47] tolerance=1e-8 maxiterations=500 maxcontroliter=2000
        CalcVoltageBases
    """)
    return dss
