function mpc = valley
%VALLEY  An invented six-bus grid: cheap plant up the valley, a town and a mill at its mouth.

mpc.version = '2';
mpc.baseMVA = 100;

%% bus data
%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	220	1	1.1	0.9;
	2	2	30	10	0	0	1	1	0	220	1	1.1	0.9;
	3	1	50	15	0	0	1	1	0	220	1	1.1	0.9;
	4	2	120	40	0	0	2	1	0	220	1	1.1	0.9;
	5	2	160	50	0	0	2	1	0	220	1	1.1	0.9;
	6	1	40	12	0	0	2	1	0	110	1	1.1	0.9;
];

%% generator data
%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	180	0	120	-120	1	100	1	260	80;
	2	60	0	60	-60	1	100	1	120	30;
	4	100	0	80	-80	1	100	1	160	40;
	5	60	0	50	-50	1	100	1	100	10;
];

%% branch data
%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.004	0.04	0	200	220	240	0	0	1	-360	360;
	1	3	0.005	0.05	0	200	220	240	0	0	1	-360	360;
	2	3	0.006	0.06	0	120	130	150	0	0	1	-360	360;
	2	4	0.010	0.10	0	140	155	170	0	0	1	-360	360;
	3	5	0.008	0.08	0	140	155	170	0	0	1	-360	360;
	4	5	0.004	0.04	0	130	145	160	0	0	1	-360	360;
	4	6	0.002	0.12	0	60	70	80	1.02	0	1	-360	360;
	5	6	0.002	0.12	0	60	70	80	0.98	2	1	-360	360;
];

%% generator cost data
%	2	startup	shutdown	n	c2	c1	c0
mpc.gencost = [
	2	4000	0	3	0.004	17	300;
	2	1200	0	3	0.010	23	150;
	2	1500	0	3	0.012	34	220;
	2	200	0	3	0	62	60;
];
