function mpc = small
%{
mpc.baseMVA = 1;
%}
mpc.version = '2';
mpc.baseMVA = 20/2;
mpc.bus = [ % kW and kvar
    1  3  0     0    0  0    1 1 0 33 1 1.1 0.9;
    2  1  800   300  0  0.1  1 1 0 11 1 1.1 0.9
    3, 2, 2*250, 100, 0, 0,  1, 1, 0, 11, 1, 1.1, 0.9;
    40 1  1e3 - 400 -50 0 0  1 1 0 11 1 1.1 0.99;
];
mpc.gen = [1 0 0 Inf -Inf 1.02 100 1 10 0; 3 0.4 0 5 -5 1.0 100 1 1 0; 40 9 9 0 0 1 100 0 9 0];
mpc.branch = [
    1 2  0.1 0.9 0     1 0 0 1.025 30 1;
    2 3  1.2 1.0 0.002 0 0 0 0     0  1;
    3 40 3.0 1.5 0     0 0 0 0     0  1;
    2 40 1.0 1.0 0     0 0 0 0     0  0;
];
mpc.bus_name = { 'source; main'; 'b'; 'c'; 'd' };
define_constants;
Zbase = (mpc.bus(end, BASE_KV) * 1e3)^2 / ...
    (mpc.baseMVA * 1e6);
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) ./ Zbase;
mpc.bus(2:end, PD:QD) = mpc.bus(2:end, PD:QD) * 10^-3;
