use gridtally_formats::prices::{Options, PriceUnit, read};
use gridtally_formats::{DateOrder, Decimal, Stamped, Text};

use crate::{assert_refused, sample, text, with};

/// `start/minutes=price`, with the start as day and time in UTC.
fn listed(text: &Text, options: &Options) -> String {
    let intervals = read(text, options).unwrap().intervals;
    let each = intervals
        .iter()
        .map(|each| format!("{}/{}={}", each.start.strftime("%dT%H:%M"), each.minutes, each.price_per_kwh));
    each.collect::<Vec<_>>().join(" ")
}

fn series(name: &str) -> Options {
    with(|options: &mut Options| options.series = Some(name.to_owned()))
}

fn zoned(zone: &str) -> Options {
    with(|options: &mut Options| options.time.time_zone = Some(zone.to_owned()))
}

#[test]
fn each_format_gives_its_prices_per_kwh_in_utc() {
    let first_auction = with(|options: &mut Options| options.sequence = Some(1));
    for (name, options, format, expected) in [
        ("entsoe.csv", first_auction, "ENTSO-E CSV", "26T23:00/60=0.0815 27T00:00/60=-0.00025 27T01:00/60=1.2345"),
        ("entsoe-old.csv", Options::default(), "ENTSO-E CSV", "30T23:00/60=0.0501 31T00:00/60=-0.004 31T01:00/60=1.2"),
        (
            "entsoe.xml",
            Options::default(),
            "ENTSO-E XML",
            "30T20:00/60=0.0905 30T21:00/60=0.0905 30T22:00/15=0.08 30T22:15/15=0.08 30T22:30/15=-0.0015 30T22:45/15=-0.0015",
        ),
        ("smard.csv", series("nl"), "SMARD", "26T23:00/60=1.084 27T00:00/60=-0.0025 27T01:00/60=0.003"),
        ("nordpool.json", series("NO1"), "Nord Pool", "01T22:00/15=0.5125 01T22:15/15=-0.003"),
        ("tennet.xml", series("feed"), "TenneT", "30T00:45/15=-0.0055 30T01:00/15=0.09"),
        ("agile.csv", Options::default(), "Octopus Agile", "15T11:00/30=0.14175 15T11:30/30=-0.0105"),
    ] {
        assert_eq!(listed(&sample(name), &options), expected, "{name}");
        assert_eq!(read(&sample(name), &options).unwrap().format, format);
    }
    assert_eq!(read(&sample("nordpool.json"), &series("NO2")).unwrap().currency.as_deref(), Some("NOK"));
}

#[test]
fn a_spreadsheet_s_spellings_change_nothing() {
    for content in [
        "Prices 2024;;\n;;\nZeit;Preis [€/MWh];\n13.01.2024 01:00;1.234,5;\n\n13.01.2024 02:00;-0,25;\nSumme;1234,25;\n",
        "sep=\t\nExported\t2024-02-01\nprice\ttime\nEUR/MWh\t\n1,234.5\t1/13/24 1:00 AM\n(0.25)\t1/13/24 2:00 AM\n",
        "Date,Hour,ct/kWh\n13 Jan 2024,02:00 - 03:00,-0.025\n13 Jan 2024,01:00 - 02:00,123.45\n",
        "time,price_per_kwh\n45304.0416666667,1.2345\n45304.0833333333,-2.5e-4\n",
        "\"time,\"\"price (EUR/MWh)\"\"\"\n\"2024-01-13 01:00,1234.5\"\n\"2024-01-13 02:00,-0.25\"\n",
        "date,hour,EUR/MWh\n2024-01-13,1,1234.5\n2024-01-13,2,-0.25\n2024-01-13,3,\n",
        "end,EUR/MWh\n2024-01-13 02:00,1234.5\n2024-01-13 03:00,-0.25\n",
    ] {
        assert_eq!(
            listed(&text(content), &zoned("Europe/Berlin")),
            "13T00:00/60=1.2345 13T01:00/60=-0.00025",
            "{content}"
        );
    }
}

#[test]
fn each_ambiguity_names_the_flag_that_settles_it() {
    let utc = || zoned("UTC");
    assert_refused(read(&sample("smard.csv"), &Options::default()), None, "--series: `DE-LU`, `NL`");
    assert_refused(read(&sample("entsoe.csv"), &Options::default()), Some(5), "--sequence 1 or --sequence 2");
    assert_refused(read(&text("t,EUR/MWh\n2024-01-13 00:00,1\n"), &Options::default()), Some(2), "--time-zone");
    assert_refused(read(&text("t,EUR/MWh\n2024-01-13 00:00,1\n"), &utc()), Some(2), "--interval-minutes");

    let dates = text("t,EUR/MWh\n01/02/2024 00:00,1\n01/02/2024 01:00,2\n");
    assert_refused(read(&dates, &utc()), Some(2), "--date-order");
    let mut options = utc();
    options.time.date_order = Some(DateOrder::Mdy);
    assert_eq!(listed(&dates, &options), "02T00:00/60=0.001 02T01:00/60=0.002");

    let marks = text("t;EUR/MWh\n2024-01-13 00:00;1.234\n2024-01-13 01:00;999\n");
    assert_refused(read(&marks, &utc()), Some(2), "--decimal");
    options.time.decimal = Some(Decimal::Comma);
    assert_eq!(listed(&marks, &options), "13T00:00/60=1.234 13T01:00/60=0.999");

    let bare = text("time,price\n2024-01-13T00:00Z,0.5\n2024-01-13T01:00Z,85\n");
    assert_refused(read(&bare, &utc()), Some(3), "--unit");
    options.unit = Some(PriceUnit::CentsPerKwh);
    options.time.decimal = None;
    assert_eq!(listed(&bare, &options), "13T00:00/60=0.005 13T01:00/60=0.85");

    let halves = text("t,EUR/kWh\n2024-01-13 12:00,1\n2024-01-13 24:00,2\n");
    assert_refused(read(&halves, &utc()), Some(2), "--stamp");
    let mut options = utc();
    options.time.stamp = Some(Stamped::End);
    assert_eq!(listed(&halves, &options), "13T00:00/720=1 13T12:00/720=2");
}

#[test]
fn overlapping_resolutions_need_a_choice() {
    let overlapping = text(&sample("entsoe.xml").as_str().replace("<end>2025-09-30T22:00Z", "<end>2025-09-30T23:00Z"));
    assert_refused(read(&overlapping, &Options::default()), Some(12), "--resolution 15 or --resolution 60");
    let hourly = with(|options: &mut Options| options.resolution = Some(60));
    assert_eq!(listed(&overlapping, &hourly), "30T20:00/60=0.0905 30T21:00/60=0.0905 30T22:00/60=0.0905");
}

#[test]
fn a_unit_that_is_only_likely_is_reported_as_a_guess() {
    let prices =
        read(&text("time,price\n2024-01-13T00:00Z,0.21\n2024-01-13T01:00Z,0.3\n"), &Options::default()).unwrap();
    assert_eq!((prices.intervals[0].price_per_kwh, prices.guesses.len()), (0.21, 1));
}

#[test]
fn a_gap_is_not_filled_and_a_new_resolution_is_followed() {
    let times = ["00:00", "01:00", "02:00", "03:00", "06:00", "06:15", "06:30", "06:45"];
    let rows: String = times.iter().map(|time| format!("2024-01-13T{time}Z,1\n")).collect();
    let prices = read(&text(&format!("t,EUR/kWh\n{rows}")), &Options::default()).unwrap();
    assert_eq!(prices.intervals.iter().map(|each| each.minutes).collect::<Vec<_>>(), [60, 60, 60, 60, 15, 15, 15, 15]);
    assert!(prices.warnings[0].contains("no price from 2024-01-13T04:00:00Z"));
}

#[test]
fn broken_rows_are_refused_with_their_line() {
    for (row, words) in [
        ("2024-01-13T01:00Z,1,5", "decimal comma"),
        ("2024-01-13T01:00Z,#DIV/0!", "not a number"),
        ("2024-02-30T01:00Z,1", "not a date"),
        ("2024-01-13T00:00Z,2", "both cover"),
        ("2024-01-13T01:00Z,\"1", "quote"),
    ] {
        let content = format!("t,EUR/kWh\n2024-01-13T00:00Z,1.5\n\n{row}\n2024-01-13T02:00Z,1\n");
        assert_refused(read(&text(&content), &Options::default()), Some(4), words);
    }
}

#[test]
fn xml_past_the_limits_is_refused() {
    assert_refused(read(&text(&"<a>".repeat(100)), &Options::default()), Some(1), "64 deep");
    let endless = sample("entsoe.xml").as_str().replace("<end>2025-09-30T23:00Z", "<end>2199-09-30T23:00Z");
    assert_refused(read(&text(&endless), &Options::default()), Some(14), "the limit is");
}

#[test]
fn small_coins_are_known_by_name_and_a_volume_is_no_price() {
    let file = |header: &str| text(&format!("time,{header}\n2025-06-26T00:00Z,25.5\n2025-06-26T01:00Z,26\n"));
    for coin in ["centimes", "GBp", "Rappen", "oere", "gr", "senttiä"] {
        let found = listed(&file(&format!("Price ({coin}/kWh)")), &Options::default());
        assert_eq!(found, "26T00:00/60=0.255 26T01:00/60=0.26", "{coin}");
    }
    for header in ["NO1 Volume (MW)", "Netzlast [MWh]"] {
        assert!(read(&file(header), &Options::default()).is_err(), "{header}");
    }
}
