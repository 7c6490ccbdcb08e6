use gridtally_model::{Case, MilliWatts, OrderKind};
use serde_json::{Value, json};

use super::*;
use crate::Text;

/// Every field, none at its default.
const FULL: &str = r#"{"version": 1, "title": "Élan \"street\"", "start": "2025-06-01T02:00:00+02:00",
"interval_minutes": 30, "intervals": 2, "design": "peer",
"peer": {"trade_kwh": 0.5, "price_step": 0.01, "penalty_step": 0.002, "rounds": 9},
"network": {"kind": "ac", "nominal_v": 400, "min_pu": 0.9, "max_pu": 1.1,
 "lines": [{"from": 1, "to": "2", "r_ohm": 4.5e-2, "x_ohm": 0.02, "r0_ohm": 0.1, "x0_ohm": 0.2, "limit_a": 80},
  {"from": "2", "to": "3", "r_ohm": 0.1, "limit_kva": 30}],
 "shunts": [{"bus": "2", "kw": 0.1, "kvar": -2}], "coordinates": [{"bus": "1", "x": 4.9, "y": -52.37}]},
"supply": {"bus": "1", "import_price": [0.3, 0.2], "export_price": -0.01, "import_limit_kw": [50, 40],
 "export_limit_kw": 20, "voltage_pu": 1.02},
"orders": [
 {"id": "home", "kind": "fixed", "bus": "3", "kw": [1.5, -0.25], "background": true, "power_factor": -0.95},
 {"id": "heater", "kind": "buy", "bus": "2", "min_kw": 1, "max_kw": 3, "price": 0.4, "price_slope": 8.006e-5,
  "owner": "attic", "pool": "north", "partners": ["barn"], "premiums": [{"partner": "solar", "price": 0.02}],
  "supplier_share": 0.25, "limit_a": 16},
 {"id": "roof", "kind": "sell", "bus": "3", "max_kw": [4, 0], "price": 0, "min_kvar": -1, "max_kvar": 2, "tags": ["solar"]},
 {"id": "car", "kind": "ev", "bus": "3", "max_kw": 7, "arrive": 1, "depart": 2, "energy_kwh": 3, "efficiency": 0.9, "price": 0.5},
 {"id": "store", "kind": "battery", "bus": "2", "capacity_kwh": 10, "max_charge_kw": 3, "max_discharge_kw": 4,
  "soc_start": 0.5, "soc_min": 0.1, "soc_max": 0.9, "soc_end": 0.4, "charge_efficiency": 0.95,
  "discharge_efficiency": 0.96, "self_discharge_per_hour": 1.72e-5, "wear_price": 0.01, "arrive": 1},
 {"id": "deal", "kind": "direct", "bus": "2", "seller_bus": "3", "max_kw": 1, "price": 0.15, "max_charge": 0.05}],
"flex_offers": [{"id": "f", "bus": "3", "direction": "down", "max_kw": [2, 0], "energy_kwh": 1, "price": 0.1,
 "standby_price": 0.01, "rebound_kw": [0, 2], "efficiency": 0.9}],
"flex_requests": [{"id": "r", "bus": "2", "direction": "up", "kw": [0, 1]}]}"#;

const POLES: &str = r#"{"interval_minutes": 60, "intervals": 1,
"network": {"kind": "dc_bipolar", "nominal_v": 400, "min_pu": 0.95, "max_pu": 1.05, "grounded_bus": "A",
 "neutral_max_pu": 0.05, "lines": [{"from": "A", "to": "B", "r_ohm": 0.5, "limit_a": 10, "conductors": "+n"}]},
"supply": {"bus": "A", "import_price": 0.2, "export_price": 0.1, "voltage_pu": 1},
"orders": [{"id": "heater", "kind": "buy", "bus": "B", "connection": "+n", "max_kw": 9, "price": 0.5}]}"#;

fn parse(text: &str) -> Result<Case, String> {
    read(&Text::new("case.json", text)).map_err(|error| error.to_string())
}

#[test]
fn a_written_case_reads_back_the_same() {
    for text in [FULL, POLES] {
        let case = parse(text).unwrap();
        assert_eq!(parse(&write(&case)).unwrap(), case);
    }
    let case = parse(FULL).unwrap();
    assert_eq!((case.start, case.network.as_ref().unwrap().lines[0].r.0), (Some(1_748_736_000), 45_000_000));
    assert_eq!(case.orders[3].kind, OrderKind::Fixed(vec![MilliWatts(1_500_000), MilliWatts(-250_000)].into()));
}

#[test]
fn an_error_names_its_line_element_and_field() {
    for (right, wrong, expected) in [
        (
            "\"max_kw\": 7",
            "\"max_kW\": 7",
            r#"16: order "car", "max_kW": is not a known field here; the nearest is "max_kw""#,
        ),
        (
            "\"intervals\"",
            "\"intervalls\"",
            r#"2: "intervalls": is not a known field here; the nearest is "intervals""#,
        ),
        ("\"limit_kva\"", "\"kva_limit\": 1, \"limit_kva\"", r#"6: line 1, "kva_limit": is not a known field here"#),
        ("\"energy_kwh\": 3, ", "", r#"16: order "car", energy_kwh: is missing"#),
        ("[1.5, -0.25]", "[1.5, \"2\"]", r#"11: order "home", kw: interval 1 must be a number, not "2""#),
        ("[1.5, -0.25]", "[1, 2, 3]", r#"11: order "home", kw: has 3 values"#),
        ("[1.5, -0.25]", "1e400", r#"11: order "home", kw: must be a smaller number, not 1e400"#),
        ("[1.5, -0.25]", "NaN", "11: this is not a case in JSON"),
        ("\"soc_min\": 0.1", "\"soc_min\": 0.95", r#"18: order "store", soc_min: 0.95 is outside 0 to 0.9"#),
        ("\"kind\": \"ev\"", "\"kind\": \"car\"", r#"16: order "car", kind: "car" is not one of fixed, buy, sell, ev"#),
        (
            "\"seller_bus\": \"3\"",
            "\"seller_bus\": \"4\"",
            r#"20: order "deal", seller, bus: no line reaches a bus named "4""#,
        ),
        ("\"r_ohm\": 0.1", "\"r_ohm\": -0.1", r#"6: network, line 1 ("2" to "3"), r_ohm: -0.1 is outside"#),
        ("\"from\": \"2\"", "\"from\": \"9\"", r#"4: network, bus "9": is disconnected"#),
        ("\"rounds\": 9", "\"rounds\": 9, \"rounds\": 8", "3: peer, rounds: is given twice"),
        ("\"version\": 1", "\"version\": 2, \"new\": 1", "1: version: 2 is unknown"),
        ("\"id\": \"roof\"", "\"id\": \"car\"", r#" order "car", id: is used twice"#),
    ] {
        let error = parse(&FULL.replacen(right, wrong, 1)).unwrap_err();
        assert!(error.starts_with(&format!("case.json:{expected}")), "{error}");
    }
}

#[test]
fn a_cut_or_garbled_file_is_refused_without_a_panic() {
    for (at, _) in FULL.char_indices() {
        assert!(parse(&FULL[..at]).is_err());
        for junk in ["", "[", "0", "\"", "null", "{}"] {
            let _ = parse(&format!("{}{junk}{}", &FULL[..at], FULL[at..].chars().skip(1).collect::<String>()));
        }
    }
}

#[test]
fn a_result_holds_the_dispatch_the_network_and_the_limit_behind_each_price() {
    let case = parse(POLES).unwrap();
    let (outcome, mut bytes) = (gridtally_market::clear(&case), Vec::new());
    let report = gridtally_market::report(&case, &outcome).unwrap();
    write_result(&mut bytes, &case, &outcome, Some(&report), Detail::Trades).unwrap();
    let result: Value = serde_json::from_slice(&bytes).unwrap();
    assert_eq!(
        (&result["status"], &result["welfare"], &result["supply_kw"]),
        (&json!("cleared"), &json!(1.15), &json!([4]))
    );
    assert_eq!(result["orders"], json!({"heater": {"kw": [3.9], "price": [0.5]}}));
    assert_eq!(result["buses"]["B"], json!({"voltage_pu": {"+": [0.9875], "n": [0.0125]}}));
    assert_eq!(
        result["lines"],
        json!([{"from": "A", "to": "B", "current_a": {"+": [10], "n": [-10]}, "loading": [1]}])
    );
    let at_b = result["bus_prices"].as_array().unwrap().iter().find(|it| it["bus"] == "B").unwrap();
    assert_eq!(
        [&at_b["energy"], &at_b["losses"], &at_b["congestion"]],
        [&json!([0.2]), &json!([0.010526]), &json!([0.289474])]
    );
    assert_eq!(result["binding"][at_b["limit"][0].as_u64().unwrap() as usize]["kind"], "line_current");
    let trade = json!({"interval": 0, "buyer": "heater", "seller": null, "kw": 3.9, "price": 0.2, "buyer_charge": 0.3, "seller_charge": 0});
    assert_eq!(result["trades"], json!([trade]));
}
