//! At 380 V, the lowest allowed, 0.4 Ω carries 50 A from a 400 V substation: 19 kW.

use gridtally_studies::{batteries, designs, ev, p2p};
use serde_json::{Value, json};

use crate::{assert_near, case_of, column, quiet};

fn street(orders: Value) -> Value {
    json!({
        "title": "<script>alert(1)</script>",
        "interval_minutes": 60,
        "intervals": 4,
        "network": {"kind": "dc", "nominal_v": 400, "min_pu": 0.95, "max_pu": 1.05,
                    "lines": [{"from": "sub", "to": "end", "r_ohm": 0.4}]},
        "supply": {"bus": "sub", "voltage_pu": 1, "import_price": [0.3, 0.2, 0.25, 0.3], "export_price": 0.05},
        "orders": orders,
    })
}

fn cars() -> Value {
    let car = |id: &str, arrive: u32| json!({"id": id, "kind": "ev", "bus": "end", "max_kw": 7, "energy_kwh": 7, "arrive": arrive, "depart": 4, "price": 0.5});
    street(json!([car("a", 0), car("b", 0), car("c", 1), car("d", 1)]))
}

#[test]
fn the_ev_study_finds_what_each_strategy_hosts_and_the_smallest_flex() {
    for minutes in [None, Some(20)] {
        let mut options = ev::Options::default();
        options.minutes = minutes;
        let report = ev::run(&case_of(&cars()), &options, &mut quiet).unwrap();
        // Two cars fit in an hour. Four hours hold 76 kWh, or ten cars. Flex adds 10 kWh to the cheapest hour's 19.
        assert_eq!(column(&report, "strategies", "most_cars"), [4.0, 2.0, 10.0, 4.0]);
        assert_eq!(column(&report, "strategies", "cars_served"), [4.0, 2.0, 4.0, 4.0]);
        assert_eq!(column(&report, "strategies", "broken_minutes"), [0.0, 60.0, 0.0, 0.0]);
        assert_near(&column(&report, "flex", "power_kw")[..1], &[28.0 - 19.0], 0.11);
        assert_near(&column(&report, "flex", "energy_kwh")[..1], &[9.0], 0.11);
    }
}

#[test]
fn the_p2p_study_holds_both_forms_to_the_share_and_adds_up_the_incomes() {
    let case = case_of(&street(json!([
        {"id": "shop", "kind": "fixed", "bus": "sub", "kw": 10},
        {"id": "engine", "kind": "sell", "bus": "end", "max_kw": 4, "price": 0.1},
    ])));
    let mut options = p2p::Options::default();
    options.shares = ["0.6", "0", "0.2"].map(|share| share.parse().unwrap()).into();
    let report = p2p::run(&case, &options, &mut quiet).unwrap();
    assert_near(&column(&report, "network", "peers_percent"), &[0.0, 0.0, 20.0, 20.0, 40.0, 40.0], 0.01);
    let [tariff, mixed, charges] =
        ["tariff_only", "mixed", "charges_only"].map(|it| column(&report, "money", &format!("income_{it}")));
    assert_near(&tariff, &[10.5; 6], 1e-6);
    assert_near(&mixed[4..], &[6.3 + charges[4], 6.3 + charges[5]], 1e-3);
    // 4 kW arrives as 3.961 kW, and the last kW loses 1.94%: that is the price difference, on 4 kW at 1.05 in all.
    assert_near(&charges[4..], &[0.0194 * 4.2; 2], 5e-4);
}

#[test]
fn the_battery_study_finds_the_fewest_units() {
    let case = case_of(&street(json!([{"id": "home", "kind": "fixed", "bus": "end", "kw": [5, 12, 5, 5]}])));
    let mut options = batteries::Options::default();
    (options.growth, options.rounds) = (["1", "2"].map(|growth| growth.parse().unwrap()).into(), 2);
    let report = batteries::run(&case, &options, &mut quiet).unwrap();
    // 24 kW is 5 kW too much, which takes two units of 2.56 kW. Pools charge them in that very hour: it is cheapest.
    assert_eq!(column(&report, "fewest", "units"), [0.0, 2.0]);
    assert_eq!(column(&report, "rounds", "units"), [0.0, 0.0, 1.0, 2.0]);
    assert_eq!(column(&report, "rounds", "community_violations"), [0.0, 1.0, 1.0, 1.0]);
    assert_eq!(column(&report, "rounds", "nodal_violations"), [0.0, 1.0, 1.0, 0.0]);
}

fn neighbours() -> Value {
    street(json!([
        {"id": "home", "kind": "fixed", "bus": "sub", "kw": 3, "owner": "=HYPERLINK(\"x\")"},
        {"id": "roof", "kind": "sell", "bus": "sub", "max_kw": 2, "price": 0, "owner": "<b>barn</b>"},
    ]))
}

#[test]
fn the_designs_study_shows_what_sharing_saves() {
    let mut steps = Vec::new();
    let report = designs::run(&case_of(&neighbours()), &mut |done, total, _| steps.push((done, total))).unwrap();
    // Alone, 3 kW is bought at 1.05 over the four hours and 2 kW sold at 0.20. Together only 1 kW is bought.
    assert_near(&column(&report, "designs", "bills"), &[2.75, 1.05, 1.05, 1.05, 1.05], 1e-4);
    assert_near(&column(&report, "bills", "no_market"), &[-0.4, 3.15], 1e-4);
    assert_eq!(steps, [0, 1, 2, 3, 4].map(|done| (done, 5)));
}

#[test]
fn a_report_is_one_page_that_keeps_names_as_text_and_fetches_nothing() {
    let dir = tempfile::tempdir().unwrap();
    let files = designs::run(&case_of(&neighbours()), &mut quiet).unwrap().write(&dir.path().join("new")).unwrap();
    let [page, _, bills, _] = &files.iter().map(|path| std::fs::read_to_string(path).unwrap()).collect::<Vec<_>>()[..]
    else {
        panic!("{files:?}")
    };
    assert!(page.contains("&lt;script&gt;") && page.contains("&lt;b&gt;barn") && page.matches("<svg").count() == 6);
    assert!(["<script", "<b>", "http:", "https:", "NaN"].iter().all(|text| !page.contains(text)));
    assert!(bills.contains("\"'=HYPERLINK("), "{bills}");
}

#[test]
fn a_case_or_option_that_does_not_suit_is_refused_with_the_reason() {
    let (cars, neighbours) = (case_of(&cars()), case_of(&neighbours()));
    let (mut steps, mut shares, mut growth) = <(ev::Options, p2p::Options, batteries::Options)>::default();
    (steps.minutes, shares.shares, growth.growth) = (Some(0), vec!["1.5".parse().unwrap()], vec![Default::default()]);
    let refusals = [
        (ev::run(&neighbours, &ev::Options::default(), &mut quiet), "needs a case with cars"),
        (ev::run(&cars, &steps, &mut quiet), "do not divide"),
        (p2p::run(&cars, &p2p::Options::default(), &mut quiet), "local producers"),
        (p2p::run(&neighbours, &shares, &mut quiet), "between 0 and 1"),
        (batteries::run(&neighbours, &growth, &mut quiet), "above 0"),
    ];
    for (result, words) in refusals {
        let error = result.unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}
