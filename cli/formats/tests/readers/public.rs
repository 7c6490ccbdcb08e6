//! Public files as their publishers wrote them. The expected totals were summed from the files with other tools.

use std::fs;
use std::path::PathBuf;

use gridtally_formats::network::{CaseOptions, Feeder, Options};
use gridtally_formats::{Text, meters, prices};

use crate::networks::{Reference, snapshot};
use crate::{path, with};

fn shared(name: &str) -> PathBuf {
    path("../../../../shared").join(name)
}

/// The only file in a folder, or a file by its name.
fn data(name: &str) -> Text {
    let path = shared("data").join(name);
    Text::read(path.read_dir().map_or(path.clone(), |mut files| files.next().unwrap().unwrap().path())).unwrap()
}

#[test]
#[ignore = "needs ../shared"]
fn public_networks_match_opendss() {
    for (name, master) in [
        ("csiro-d", "opendss/csiro/D/Master.dss"),
        ("enwl-11", "opendss/enwl/network_11/Feeder_1/Master.dss"),
        ("ieee-eulv", "ieee-eulv/opendss/Master.dss"),
        ("melbourne-lv28", "opendss/melbourne-lv28/Master.txt"),
    ] {
        let reference: Reference =
            serde_json::from_slice(&fs::read(shared(&format!("cases/flows/{name}.json"))).unwrap()).unwrap();
        reference.assert_matches(&snapshot(shared("data").join(master)), name);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn matpower_cases_solve_and_import() {
    for (name, losses_kw, min_pu) in [("case33bw", 202.68, 0.91309), ("case141", 632.70, 0.92786)] {
        let totals = snapshot(shared(&format!("data/matpower/{name}.m"))).totals;
        assert!(
            (totals.losses_kw - losses_kw).abs() < 0.005 && (totals.min_pu - min_pu).abs() < 5e-6,
            "{name}: {totals:?}"
        );
    }
    let files = shared("data/matpower").read_dir().unwrap().map(|file| file.unwrap().path());
    for file in files.filter(|file| file.extension().is_some()) {
        let (_, notes) = Feeder::read(&file, &Options::default()).unwrap().to_case(&CaseOptions::default()).unwrap();
        assert!(notes.iter().any(|note| note.contains("at most 0.000%")), "{notes:#?}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn public_prices_add_up() {
    for (name, series, count, sum) in [
        ("entsoe-csv/FI", None, 35040, 1418.35762),
        ("entsoe-csv/NL", None, 8759, 839.36155),
        ("smard", Some("NL"), 8784, 678.89494),
        ("octopus-agile", None, 61532, 7842.649605),
        ("tennet", Some("feed"), 96, -3.48538),
        ("nordpool", None, 24, 1.85717),
    ] {
        let options = with(|options: &mut prices::Options| options.series = series.map(str::to_owned));
        let intervals = prices::read(&data(&format!("prices/{name}")), &options).unwrap().intervals;
        let total: f64 = intervals.iter().map(|interval| interval.price_per_kwh).sum();
        assert!(intervals.len() == count && (total - sum).abs() < 1e-6, "{name}: {} sum to {total}", intervals.len());
    }
}

#[test]
#[ignore = "needs ../shared"]
fn public_meter_exports_add_up_at_any_resolution() {
    for (name, expected_wh) in [
        ("dsmr-reader", (3_743_131, 2_128_383)),
        ("fluvius", (18_192, 0)),
        ("homewizard", (1_356_427, 861_118)),
        ("home-assistant", (3_862_022, 0)),
        ("green-button", (1_391_666, 0)),
        ("nem12/Example_NEM12_month_solar.csv", (270_738, 589_172)),
    ] {
        for resample in [None, Some(60)] {
            let options = with(|options: &mut meters::Options| {
                options.time.time_zone = (name == "homewizard").then(|| "Europe/Amsterdam".to_owned());
                options.resample = resample;
            });
            let readings = meters::read(&data(&format!("meters/{name}")), &options).unwrap().readings;
            let totals = readings.iter().fold((0, 0), |sum, each| (sum.0 + each.import_wh, sum.1 + each.export_wh));
            assert_eq!(totals, expected_wh, "{name}");
        }
    }
    for file in shared("data/meters/p1").read_dir().unwrap() {
        let found = meters::read(&Text::read(file.unwrap().path()).unwrap(), &meters::Options::default()).unwrap();
        assert!(found.warnings[0].contains("its registers read"));
    }
}
