use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use gridtally_formats::Error;
use gridtally_formats::network::{CaseOptions, Feeder, Flow, FlowOptions, Options};
use gridtally_model::{NetworkKind, OrderKind, Terminal};
use serde::Deserialize;

use crate::{assert_refused, path, with};

/// OpenDSS's own answer.
#[derive(Deserialize)]
pub(crate) struct Reference {
    losses_kw: f64,
    voltages_v: BTreeMap<String, f64>,
}

impl Reference {
    /// Within 0.05% on every voltage, neutrals as parts of 10 V, and 1% on losses.
    pub(crate) fn assert_matches(&self, flow: &Flow, what: &str) {
        assert_eq!(flow.voltages_v.len(), self.voltages_v.len(), "{what}");
        for (node, volts) in &flow.voltages_v {
            let expected = self.voltages_v[node];
            assert!((volts - expected).abs() < 5e-4 * expected.max(10.0), "{what}, {node}: {volts} against {expected}");
        }
        assert!((flow.totals.losses_kw / self.losses_kw - 1.0).abs() < 0.01, "{what}: {} kW", flow.totals.losses_kw);
    }
}

pub(crate) fn snapshot(path: impl AsRef<Path>) -> Flow {
    Feeder::read(path, &Options::default()).unwrap().flow(&FlowOptions::default()).unwrap()
}

/// Reads the first of some files.
fn files(files: &[(&str, &str)], options: &Options) -> Result<Feeder, Error> {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files {
        fs::create_dir_all(folder.path().join(name).parent().unwrap()).unwrap();
        fs::write(folder.path().join(name), content).unwrap();
    }
    Feeder::read(folder.path().join(files[0].0), options)
}

fn script(lines: &str) -> Result<Feeder, Error> {
    files(&[("master", &format!("new circuit.c basekv=0.4\n{lines}"))], &Options::default())
}

fn at_400_v() -> Options {
    with(|options: &mut Options| options.nominal_v = Some(400.0))
}

#[test]
fn opendss_circuits_match_opendss_in_a_snapshot_and_over_time() {
    for name in ["generation", "lines", "loads", "transformers"] {
        let references: Vec<Reference> =
            serde_json::from_slice(&fs::read(path(&format!("opendss/{name}.json"))).unwrap()).unwrap();
        let feeder = Feeder::read(path(&format!("opendss/{name}.dss")), &Options::default()).unwrap();
        for (at, reference) in references.iter().enumerate() {
            let flow = feeder.flow(&with(|options: &mut FlowOptions| options.step = at.checked_sub(1))).unwrap();
            reference.assert_matches(&flow, &format!("{name}, entry {at}"));
        }
    }
}

#[test]
fn what_opendss_would_solve_differently_is_refused_by_name() {
    for (line, words) in [
        ("new storage.home bus1=sourcebus", "storage.home: the class storage is not supported"),
        ("new line.a sourcebus b geometry=pole", "line.a: geometry"),
        ("new generator.g bus1=sourcebus model=3", "generator.g: model: 3 is not supported"),
        ("new line.a sourcebus b linecode=absent", "no linecode named `absent`"),
        ("new line.a sourcebus b lenght=3", "no property `lenght`"),
        ("new line.a sourcebus b length=1,5", "decimal comma"),
        ("new load.a bus1=sourcebus kw=(1 + 2)", "not a number"),
        ("new swtcontrol.s action=open", "opens a switch"),
        ("doscmd dir", "`doscmd` is not supported"),
        ("redirect master", "deeper than the limit of 16"),
    ] {
        let outcome = if line == "redirect master" {
            files(&[("master", &format!("\n{line}"))], &Options::default())
        } else {
            script(line)
        };
        assert_refused(outcome, Some(2), words);
    }
}

#[test]
fn what_plays_no_part_is_warned_of() {
    let lines = "new storage.s enabled=no\nnew invcontrol.i\nnew line.a x y\nnew load.l bus1=y kv=0.4";
    let flow = script(lines).unwrap().flow(&FlowOptions::default()).unwrap();
    assert!(flow.warnings[0].contains(":3: invcontrol.i: this control is left out"), "{:?}", flow.warnings);
    assert!(flow.warnings[1].contains("no source reaches 6 nodes"));
    assert_eq!((flow.warnings.len(), flow.totals.supply_kw), (2, 0.0));
}

#[test]
fn included_files_are_found_as_windows_finds_them() {
    let master = ("run.dss", "Compile (MODEL\\Circuit)\nRedirect LOADS.TXT");
    let circuit =
        ("model/circuit.dss", "new circuit.c basekv=0.4\nnew loadshape.s npts=2 mult=(file=s.csv col=2 header=yes)");
    let parts = [
        master,
        circuit,
        ("model/s.csv", "h,kw\n1,3\n2,5\n"),
        ("model/loads.txt", "new load.l bus1=sourcebus kv=0.4 kw=2 daily=s"),
    ];
    let flow = files(&parts, &Options::default())
        .unwrap()
        .flow(&with(|options: &mut FlowOptions| options.series = true))
        .unwrap();
    assert_eq!(flow.series.unwrap().steps.iter().map(|step| step.supply_kw.round()).collect::<Vec<_>>(), [6.0, 10.0]);
}

#[test]
fn a_matpower_case_matches_pypower() {
    let flow = snapshot(path("samples/case.m"));
    let expected = [("1", 33_660.0), ("2", 10_992.642_6), ("3", 11_000.0), ("40", 10_840.447_3)];
    for ((bus, volts), (name, expected)) in flow.voltages_v.iter().zip(expected) {
        assert!(bus == name && (volts - expected).abs() < 1e-3, "{bus}: {volts}");
    }
    assert!((flow.totals.losses_kw - 25.498561).abs() < 1e-5, "{}", flow.totals.losses_kw);
    let broken: Vec<_> = flow.violations.iter().map(|broken| (broken.kind, broken.element.as_str())).collect();
    assert_eq!(broken, [("power", "branch.1-2"), ("undervoltage", "40")]);
}

#[test]
fn matlab_that_is_not_run_is_refused() {
    let case = fs::read_to_string(path("samples/case.m")).unwrap();
    for (more, words) in [
        ("mpc = scale_load(2, mpc);", "`scale_load` is neither"),
        ("if true", "`if` is not supported"),
        ("mpc.dcline = [1 2 1];", "dcline is not supported"),
        ("mpc.bus(9, PD) = 1;", "index 9 is outside"),
        ("x = 1:1e12;", "the limit is"),
        (&format!("x = {}1;", "(".repeat(100)), "nest deeper"),
    ] {
        assert_refused(files(&[("case", &format!("{case}{more}\n"))], &Options::default()), Some(26), words);
    }
}

#[test]
fn a_table_of_lines_obeys_ohm_s_law() {
    let table = [("lines", "from;to;r_ohm;limit_a;kw\nsource;home;0,5;40;17,5\n")];
    assert_refused(files(&table, &Options::default()), None, "--nominal-v");
    assert_refused(files(&table, &at_400_v()), None, "--kind");
    let mut options = at_400_v();
    options.kind = Some(NetworkKind::Dc);
    let flow = files(&table, &options).unwrap().flow(&FlowOptions::default()).unwrap();
    // V (400 - V) / 0.5 = 17,500 W
    let volts = 200.0 + (200.0_f64.powi(2) - 0.5 * 17_500.0).sqrt();
    assert!((flow.voltages_v[1].1 - volts).abs() < 1e-4 && (flow.violations[0].worst - 17_500.0 / volts).abs() < 1e-4);
}

#[test]
fn a_table_s_units_and_open_lines_are_read() {
    let (case, _) =
        Feeder::read(path("samples/lines.csv"), &at_400_v()).unwrap().to_case(&CaseOptions::default()).unwrap();
    let network = case.network.as_ref().unwrap();
    let lines: Vec<String> =
        network.lines.iter().map(|line| format!("{} {} {} {}", line.from, line.to, line.r, line.x)).collect();
    assert_eq!(
        (network.kind, lines),
        (NetworkKind::Ac, vec!["substation a 0.05 0.02".to_owned(), "a b 0.4802 0.09604".to_owned()])
    );
    assert_refused(files(&[("lines", "from,to,r,x\na,b,1,1\n")], &at_400_v()), None, "--base-mva");
    assert_refused(files(&[("lines", "from,to,r_ohm,x_ohm\na,b,1,1\nb,c,-1,1\n")], &at_400_v()), Some(3), "r_ohm");
}

#[test]
fn a_substation_folds_into_a_case_without_changing_a_voltage() {
    let feeder = script(
        "edit vsource.source basekv=11 pu=1.03 isc3=900 isc1=5
        new line.mv sourcebus hv r1=2 x1=1 c1=0 c0=0
        new transformer.t buses=(hv lv) conns=(delta wye) kvs=(11 0.4) kvas=(100 100) xhl=4 taps=(1.025 1)
        new line.lv lv home r1=0.05 x1=0.02 r0=0.2 x0=0.05 c1=0 c0=0 normamps=80
        new loadshape.s npts=4 minterval=7.5 mult=(1 2 0 1)
        new load.home phases=1 bus1=home.2 kv=0.23 kw=10 pf=0.95 vminpu=0.5 daily=s",
    );
    let (case, notes) =
        feeder.unwrap().to_case(&with(|options: &mut CaseOptions| options.intervals = Some(2))).unwrap();
    assert!(notes.iter().any(|note| note.contains("voltages move by at most 0.000%")), "{notes:#?}");
    assert!(notes.iter().any(|note| note.contains("folded into: transformer.t")));
    assert_eq!(case.network.as_ref().unwrap().buses(), ["hv", "lv", "home"]);
    let OrderKind::Fixed(power) = &case.orders[0].kind else { panic!() };
    assert_eq!(
        (case.orders[0].location.terminal, power.at(0).to_f64(), power.at(1).to_f64()),
        (Terminal::B, 15.0, 5.0)
    );
}

#[test]
fn a_matpower_case_keeps_its_flow_as_a_case() {
    let (_, notes) =
        Feeder::read(path("samples/case.m"), &Options::default()).unwrap().to_case(&CaseOptions::default()).unwrap();
    assert!(notes.iter().any(|note| note.contains("voltages move by at most 0.000%")), "{notes:#?}");
}

#[test]
fn an_impedance_is_read_in_the_unit_that_it_names_or_refused() {
    let feeder = |unit: &str| {
        let table = format!("from,to,length_m,R ({unit}),X ({unit}),kw\ns,a,250,0.2,0.08,0.01\n");
        files(&[("lines", &table)], &at_400_v())
    };
    for (unit, ohms) in [
        ("ohm/1000ft", 0.2 * 250.0 / 304.8),
        ("ohm/1000 ft", 0.2 * 250.0 / 304.8),
        ("ohm/100 m", 0.5),
        ("Ohm per kilometre", 0.05),
        ("milliohm/m", 0.05),
        ("mΩ/m", 0.05),
        ("µΩ/metre", 0.000_05),
    ] {
        let (case, _) = feeder(unit).unwrap().to_case(&CaseOptions::default()).unwrap();
        let found = case.network.as_ref().unwrap().lines[0].r.to_f64();
        assert!((found - ohms).abs() < 1e-8, "{unit}: {found}");
    }
    assert_refused(feeder("ohm/furlong"), None, "length that is not known");
}
