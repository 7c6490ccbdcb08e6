//! Seeded mutations of every sample. A reader may refuse any of them, but never panics or gives nonsense.
//!
//! `GRIDTALLY_FUZZ_ROUNDS` sets the mutations of each sample, for longer runs.

use std::fs;
use std::panic::catch_unwind;
use std::path::Path;

use gridtally_formats::network::{self, CaseOptions, Feeder, FlowOptions};
use gridtally_formats::{Text, meters, prices};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{path, with};

const PIECES: [&str; 36] = [
    "",
    "0",
    "-1",
    "1",
    "2",
    "3",
    "4",
    "13",
    "99",
    "1e-300",
    "1e29",
    "1e308",
    "NaN",
    "Inf",
    "9223372036854775807",
    "0.0.0",
    ",",
    ";",
    "\"",
    "\n",
    " ",
    "(",
    ")",
    "[",
    "]",
    "=",
    "|",
    "<",
    ">",
    "/",
    "!",
    ":",
    "é",
    "€",
    "\u{1b}",
    "24:00",
];

fn mutate(original: &str, random: &mut ChaCha8Rng) -> String {
    let mut tokens: Vec<&str> = original.split_inclusive(|c: char| !c.is_alphanumeric() && c != '.').collect();
    tokens = tokens
        .iter()
        .flat_map(|token| <[&str; 2]>::from(token.split_at(token.char_indices().last().map_or(0, |(at, _)| at))))
        .collect();
    for _ in 0..random.gen_range(1..4) {
        let (at, other) = (random.gen_range(0..tokens.len()), random.gen_range(0..tokens.len()));
        let span = at..tokens.len().min(at + random.gen_range(1..30));
        match random.gen_range(0..10) {
            0 => drop(tokens.splice(span, [""])),
            1 => drop(tokens.splice(other..other, tokens[span].to_vec())),
            2 => tokens.truncate(at + 1),
            3 => tokens.swap(at, other),
            4 => tokens[at] = tokens[other],
            5 => tokens.insert(at, PIECES.choose(random).unwrap()),
            _ => {
                let number = (at..tokens.len()).find(|&at| tokens[at].starts_with(|c: char| c.is_ascii_digit()));
                tokens[number.unwrap_or(at)] = PIECES[..16].choose(random).unwrap();
            }
        }
    }
    tokens.concat()
}

/// Gives how many readers accepted the file.
fn read_series(content: &str) -> usize {
    let text = Text::new("file", content);
    let time = with(|time: &mut gridtally_formats::TimeOptions| time.time_zone = Some("Europe/Amsterdam".to_owned()));
    let mut accepted = 0;
    for series in [None, Some("NL"), Some("NO1"), Some("take")] {
        let options = with(|options: &mut prices::Options| {
            (options.time, options.series) = (time.clone(), series.map(str::to_owned))
        });
        let Ok(found) = prices::read(&text, &options) else { continue };
        assert!(found.intervals.iter().all(|each| each.minutes > 0 && each.price_per_kwh.is_finite()));
        assert!(
            found
                .intervals
                .windows(2)
                .all(|pair| pair[0].start.as_second() + 60 * i64::from(pair[0].minutes) <= pair[1].start.as_second())
        );
        accepted += 1;
    }
    let options = with(|options: &mut meters::Options| options.time = time);
    if let Ok(found) = meters::read(&text, &options) {
        let end = |each: &meters::Reading| each.start.as_second() + 60 * i64::from(each.minutes);
        assert!(found.readings.iter().all(|each| each.minutes > 0));
        assert!(
            found
                .readings
                .windows(2)
                .all(|pair| pair[0].meter != pair[1].meter || end(&pair[0]) <= pair[1].start.as_second())
        );
        accepted += 1;
    }
    let mut stream = meters::Stream::new("port", &options).unwrap();
    let alive = content.lines().all(|line| stream.push(line, jiff::Timestamp::UNIX_EPOCH).is_ok());
    accepted + usize::from(alive && stream.finish().is_ok())
}

fn read_network(file: &Path) -> usize {
    let options = with(|options: &mut network::Options| {
        options.nominal_v = file.extension().filter(|end| *end == "csv").map(|_| 400.0)
    });
    let Ok(feeder) = Feeder::read(file, &options) else { return 0 };
    drop(feeder.to_case(&with(|options: &mut CaseOptions| options.intervals = Some(1))));
    drop(feeder.flow(&with(|options: &mut FlowOptions| options.steps = Some(2))));
    let Ok(flow) = feeder.flow(&FlowOptions::default()) else { return 0 };
    assert!(flow.totals.losses_kw.is_finite() && flow.voltages_v.iter().all(|(_, volts)| volts.is_finite()));
    1
}

#[test]
fn no_mutation_breaks_a_reader() {
    let rounds = std::env::var("GRIDTALLY_FUZZ_ROUNDS").map_or(60, |rounds| rounds.parse().unwrap());
    let folder = tempfile::tempdir().unwrap();
    let files = ["samples", "opendss"]
        .into_iter()
        .flat_map(|name| path(name).read_dir().unwrap())
        .map(|file| file.unwrap().path());
    let mut accepted = 0;
    for file in
        files.filter(|file| !file.with_extension("dss").exists() || file.extension().is_some_and(|end| end == "dss"))
    {
        let (original, copy) = (fs::read_to_string(&file).unwrap(), folder.path().join(file.file_name().unwrap()));
        let is_network = file.ends_with("lines.csv") || file.extension().is_some_and(|end| end == "dss" || end == "m");
        for seed in 0..rounds {
            let mutant = mutate(&original, &mut ChaCha8Rng::seed_from_u64(seed));
            let outcome = catch_unwind(|| {
                if is_network {
                    fs::write(&copy, &mutant).map(|()| read_network(&copy)).unwrap()
                } else {
                    read_series(&mutant)
                }
            });
            accepted += outcome.unwrap_or_else(|_| panic!("seed {seed} of {} gives:\n{mutant}", file.display()));
        }
    }
    assert!(accepted > rounds as usize, "only {accepted} mutants got past the first checks");
}
