use gridtally_formats::Text;
use gridtally_formats::meters::{Options, Reading, Stream, Unit, Values, read};
use jiff::Timestamp;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{assert_refused, sample, text, with};

/// `start/minutes=import,export`, then `~` if estimated and `?` if incomplete.
fn brief(readings: &[Reading]) -> String {
    let each = readings.iter().map(|each| {
        let (start, mark) = (each.start.strftime("%dT%H:%M"), ["", "~", "?"][each.quality as usize]);
        format!("{start}/{}={},{}{mark}", each.minutes, each.import_wh, each.export_wh)
    });
    each.collect::<Vec<_>>().join(" ")
}

fn listed(text: &Text, options: &Options) -> String {
    brief(&read(text, options).unwrap().readings)
}

fn dutch() -> Options {
    with(|options: &mut Options| options.time.time_zone = Some("Europe/Amsterdam".to_owned()))
}

fn register(values: &[f64]) -> String {
    let rows: String = values.iter().zip(10..).map(|(kwh, hour)| format!("2024-01-13T{hour}:00Z,{kwh}\n")).collect();
    let cumulative = with(|options: &mut Options| options.values = Some(Values::Cumulative));
    listed(&text(&format!("t,import_kwh\n{rows}")), &cumulative).replace("13T", "").replace(":00/60", "")
}

const P1_READINGS: &str = "27T00:45/15=300,5 27T01:00/15=150,5";

#[test]
fn each_format_gives_its_energy_in_wh_and_utc() {
    for (name, format, meter, expected) in [
        ("fluvius.csv", "Fluvius", "540000000000000001", "27T00:45/15=1250,0 27T01:00/15=100,7~"),
        ("dsmr-reader.csv", "DSMR-reader", "meter", "14T04:00/60=135,0 14T05:00/60=200,1501"),
        ("home-assistant.csv", "Home Assistant", "meter", "13T10:00/15=300,0 13T10:15/15=200,0"),
        ("green-button.xml", "Green Button", "7", "13T00:00/15=250,0 13T00:15/15=125,2000~"),
        (
            "nem12.csv",
            "NEM12",
            "NMI0000001",
            "12T14:00/360=1510,0 12T20:00/360=2020,3000 13T02:00/360=30,4000? 13T08:00/360=290,0~",
        ),
        ("p1.txt", "DSMR P1", "E0001", P1_READINGS),
        ("meter.csv", "table", "meter", "13T00:00/15=250,0 13T00:15/15=1500,1200 13T00:30/15=125,7"),
    ] {
        let found = read(&sample(name), &Options::default()).unwrap();
        assert_eq!(
            (found.format, found.readings[0].meter.as_str(), brief(&found.readings).as_str()),
            (format, meter, expected)
        );
        assert_eq!(found.guesses.is_empty(), format != "Home Assistant", "{name}");
    }
}

#[test]
fn registers_run_through_the_spring_change_and_over_a_gap() {
    assert_refused(read(&sample("homewizard.csv"), &Options::default()), Some(2), "--time-zone");
    let expected = "31T00:30/15=150,0 31T00:45/15=200,10 31T01:00/15=51,0~ 31T01:15/15=50,0~";
    assert_eq!(listed(&sample("homewizard.csv"), &dutch()), expected);
}

#[test]
fn a_register_that_falls_never_counts_its_whole_total() {
    assert_eq!(register(&[5000.0, 5001.0, 0.0, 5003.0, 5004.0]), "10=1000,0 11=1000,0~ 12=1000,0~ 13=1000,0", "a dip");
    assert_eq!(
        register(&[5000.0, 5001.0, 9e6, 5003.0, 5004.0]),
        "10=1000,0 11=1000,0~ 12=1000,0~ 13=1000,0",
        "a spike"
    );
    assert_eq!(register(&[0.0, 5000.0, 5001.0]), "11=1000,0", "a sensor that starts at zero");
    assert_eq!(register(&[5000.0, 5001.0, 0.5, 1.5]), "10=1000,0 11=500,0~ 12=1000,0", "a reset");
    assert_eq!(register(&[99_998.5, 99_999.5, 0.5, 1.5]), "10=1000,0 11=1000,0~ 12=1000,0", "a rollover");
    assert_eq!(register(&[5000.0, 5001.0, 700.0, 701.0]), "10=1000,0 12=1000,0", "another meter");
}

#[test]
fn the_autumn_hour_is_placed_by_its_starts_or_its_ends() {
    let expected = "26T23:30/30=5,0 27T00:00/30=1,0 27T00:30/30=4,0 27T01:00/30=2,0 27T01:30/30=6,0 27T02:00/30=3,0";
    for (header, times) in [
        ("start", ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]),
        ("end", ["02:00", "02:30", "02:00", "02:30", "03:00", "03:30"]),
        ("end", ["02:00", "02:30", "03:00", "02:30", "03:00", "03:30"]),
    ] {
        let mut rows: Vec<String> =
            times.iter().zip([5, 1, 4, 2, 6, 3]).map(|(time, wh)| format!("2024-10-27 {time},{wh}\n")).collect();
        for _newest_first in [false, true] {
            assert_eq!(
                listed(&text(&format!("{header},import_wh\n{}", rows.concat())), &dutch()),
                expected,
                "{rows:?}"
            );
            rows.reverse();
        }
    }
}

#[test]
fn what_could_bill_wrongly_is_asked_about() {
    let refused = |content: &str, line, words| assert_refused(read(&text(content), &dutch()), line, words);
    refused("t,import_kwh\n2024-01-13 00:00,5000.1\n2024-01-13 00:15,5000.2\n", None, "--values");
    refused("t,import\n2024-01-13 00:00,2\n2024-01-13 00:15,1\n", None, "--unit");
    refused("t,kwh\n2024-01-13 00:00,2\n2024-01-13 00:15,1\n", None, "--import");
    refused("t,import kWh,import T1 kWh\n2024-01-13 00:00,2,2\n2024-01-13 00:15,1,1\n", None, "--import");
    refused("t,import_wh\n2024-03-31 01:45,3\n2024-03-31 02:00,2\n2024-03-31 03:00,1\n", Some(3), "--time-zone");
    refused("t,import_kwh,feed_in_kwh\n2024-01-13 00:00,2,2\n2024-01-13 00:15,1,1\n", None, "--export");
    refused("time,Import kWh,Export kWh\n2024-01-13 00:00,0.2,0\n2024-01-13 00:15,0.3,0\n", None, "--values");
    refused("t,ean,import_wh\n2024-01-13 00:00,5.4E+17,2\n", Some(2), "rounded");
    refused(&sample("nem12.csv").as_str().replace("1.5,2,", "1.5,"), Some(3), "has 3 values");
    refused(&sample("nem12.csv").as_str().replace("400,3,3,N,,\n", ""), Some(3), "do not cover the day");
}

#[test]
fn rows_last_as_the_calendar_or_their_own_column_says() {
    let listed = |content| listed(&text(content), &dutch());
    assert_eq!(listed("day,import_wh\n2024-10-26,5\n2024-10-27,3\n"), "25T22:00/1440=5,0 26T22:00/1500=3,0");
    assert_eq!(listed("day,import_wh\n2024-01-01,5\n2024-02-01,3\n"), "31T23:00/44640=5,0 31T23:00/41760=3,0");
    assert_eq!(
        listed("t,minutes,import_wh\n2024-01-13T00:00Z,15,5\n2024-01-13T01:00Z,5,3\n"),
        "13T00:00/15=5,0 13T01:00/5=3,0"
    );
}

#[test]
fn any_table_is_read_through_flags() {
    let options = with(|options: &mut Options| {
        options.import = vec!["net".to_owned()];
        options.unit = Some(Unit::Kw);
        options.meter_column = Some("1".to_owned());
        options.meter = Some("b".to_owned());
    });
    let table =
        "who,t,net\na,2024-01-13T00:00Z,9\nb,2024-01-13T00:00Z,2\na,2024-01-13T00:30Z,9\nb,2024-01-13T00:30Z,-1\n";
    assert_eq!(listed(&text(table), &options), "13T00:00/30=1000,0 13T00:30/30=0,500");
}

#[test]
fn resampling_conserves_energy_to_the_wh() {
    let mut random = ChaCha8Rng::seed_from_u64(6);
    for _ in 0..40 {
        let (mut time, mut total_mwh, mut table) = (1_705_104_000, 0, "start,end,import_wh\n".to_owned());
        for _ in 0..30 {
            let (start, mwh) = (time, random.gen_range(0..5_000_000_u64));
            time += random.gen_range(100..9_000) * 2;
            total_mwh += mwh;
            table += &format!("{start},{time},{}.{:03}\n", mwh / 1000, mwh % 1000);
        }
        for minutes in [5, 15, 60, 1440] {
            let options = with(|options: &mut Options| options.resample = Some(minutes));
            let readings = read(&text(&table), &options).unwrap().readings;
            assert!(readings.iter().all(|each| each.start.as_second() % (60 * i64::from(minutes)) == 0));
            assert_eq!(readings.iter().map(|each| each.import_wh).sum::<u64>(), (total_mwh + 500) / 1000);
        }
    }
}

#[test]
fn a_telegram_that_fails_its_crc_is_never_used() {
    let spoilt = sample("p1.txt").as_str().replace("000100.200", "000100.290");
    let found = read(&text(&spoilt), &Options::default()).unwrap();
    assert_eq!(brief(&found.readings), "27T00:45/15=300,8~ 27T01:00/15=150,2~");
    assert!(found.warnings[0].starts_with("file:12: this telegram fails its CRC"));
    let alone: String = spoilt.lines().skip(11).take(11).map(|line| format!("{line}\n")).collect();
    assert_refused(read(&text(&alone), &Options::default()), Some(1), "CRC");
}

#[test]
fn a_live_port_gives_each_interval_as_it_ends() {
    let mut stream = Stream::new("port", &Options::default()).unwrap();
    let (mut readings, mut at_lines) = (Vec::new(), Vec::new());
    for (line, number) in "1-0:2.8.1(0\n!ABCD\n".lines().chain(sample("p1.txt").as_str().lines()).zip(-1..) {
        let given = stream.push(line, Timestamp::UNIX_EPOCH).unwrap().readings;
        at_lines.extend(given.iter().map(|_| number));
        readings.extend(given);
    }
    assert_eq!((brief(&readings).as_str(), at_lines), (P1_READINGS, vec![33, 44]));
    assert_eq!(stream.finish().unwrap().readings, []);
}

#[test]
fn a_wrong_year_cannot_fill_the_memory() {
    let options =
        with(|options: &mut Options| (options.values, options.resample) = (Some(Values::Cumulative), Some(1)));
    assert_refused(read(&text("t,import_wh\n2024-01-13T00:00Z,1\n2124-01-13T00:00Z,2\n"), &options), None, "the limit");
}

fn quarters(header: &str, rows: &[&str]) -> Text {
    let rows: String =
        rows.iter().zip(0..).map(|(row, n)| format!("2024-01-13T1{}:{:02}Z,{row}\n", n / 4, n % 4 * 15)).collect();
    text(&format!("time,{header}\n{rows}"))
}

#[test]
fn short_or_still_registers_are_not_taken_for_intervals() {
    let still = quarters("import_kwh,export_kwh", &["3.123,0.15", "3.123,0.45", "3.123,0.85"]);
    let swapped = quarters("import_kwh", &["8032.1", "8032.3", "8032.6", "0.1", "0.3"]);
    for file in [still, swapped] {
        assert_refused(read(&file, &Options::default()), None, "--values");
    }
    assert_eq!(listed(&quarters("import_kwh", &["2", "2", "2"]), &Options::default()).matches("=2000,0").count(), 3);
}

#[test]
fn a_long_spike_is_left_out_and_a_quick_reset_is_not() {
    assert_eq!(register(&[500.0, 500.1, 99_999.9, 99_999.9, 500.4]), register(&[500.0, 500.1, 0.0, 0.0, 500.4]));
    assert_eq!(register(&[3.0, 3.2, 0.0, 3.7, 7.4]), "10=200,0 11=0,0~ 12=3700,0 13=3700,0");
}

#[test]
fn a_register_that_is_blank_at_either_end_leaves_those_intervals_incomplete() {
    let file = quarters("import_kwh,export_kwh", &[",1", "500.1,2", "500.2,3", "500.4,"]);
    let cumulative = with(|options: &mut Options| options.values = Some(Values::Cumulative));
    assert_eq!(listed(&file, &cumulative), "13T10:00/15=0,1000? 13T10:15/15=100,1000 13T10:30/15=200,0?");
}

#[test]
fn columns_beside_the_values_are_heeded() {
    let read_all = |header, rows| listed(&quarters(header, rows), &Options::default());
    let estimated_second = "13T10:00/15=500,0 13T10:15/15=200,0~";
    assert_eq!(read_all("Consumption (kW·h),estimated", &["0.5,false", "0.2,true"]), estimated_second);
    assert_eq!(read_all("Usage kW-hr,Notes", &["0.5,", "0.2,* This data was estimated"]), estimated_second);

    let two = |name: &str| {
        read(&quarters(&format!("{name},import_kwh"), &["A,1", "A,0.3", "B,2", "B,0.4"]), &Options::default())
    };
    assert_eq!(two("Serial number").unwrap().readings[3].meter, "B");
    assert!(two("Site").unwrap().guesses[0].contains("--meter-column"));
    let produced = quarters("Register,Volume,Unit", &["Productie Actief,2,kWh", "Productie Actief,1,kWh"]);
    assert!(read(&produced, &Options::default()).unwrap().guesses[0].contains("all that was generated"));

    for file in ["Date,Time (UTC),x,import_kwh", "Date,Time,Timezone,import_kwh"] {
        let file = text(&format!("{file}\n2024-07-15,00:00,UTC,0.5\n2024-07-15,01:00,UTC,0.3\n"));
        assert_eq!(listed(&file, &Options::default()), "15T00:00/60=500,0 15T01:00/60=300,0");
        assert_refused(read(&file, &dutch()), None, "leave out --time-zone");
    }
    let halves = text("Date,Time,Half,import_kwh\n2024-07-15,1:00,PM,0.5\n2024-07-15,2:00,PM,0.3\n");
    assert_refused(read(&halves, &dutch()), None, "AM and PM");
}
