//! Meter data in columns.

use super::layout::{self, Layout, Shape, Status, direction_in, is_other_quantity, unit_in};
use super::registers::{self, Sample};
use super::{Channel, Direction, Options, Quality, Readings, Span, Unit, Values};
use crate::Error;
use crate::table::{Numbers, Row, Table, Timeline, choose, listed};

/// The rows and the column that make up one channel.
struct Source<'a> {
    meter: &'a str,
    /// The column's, register's or sensor's name.
    name: &'a str,
    direction: Direction,
    rows: &'a [usize],
    column: usize,
}

struct Reader<'a> {
    table: &'a Table<'a>,
    layout: &'a Layout,
    timeline: &'a Timeline<'a>,
    numbers: Numbers<'a>,
    options: &'a Options,
}

pub(super) fn read(table: &Table<'_>, options: &Options, found: &mut Readings) -> Result<Vec<Channel>, Error> {
    let mut layout = layout::recognise(table, options)?;
    found.format = layout.format;
    found.warnings.clone_from(&table.warnings);
    let timeline = Timeline::new(table, &options.time, layout.time)?;
    if let Shape::Wide(columns) = &layout.shape {
        layout.meter_column.take_if(|meter| columns.iter().any(|(column, _)| column == meter));
        if options.import.is_empty() && options.export.is_empty() {
            found.guesses.extend(layout::doubts(table, columns, |column| {
                timeline.uses(column) || [layout.meter_column, layout.estimate_column].contains(&Some(column))
            }));
        }
    }
    let (name_column, columns) = match &layout.shape {
        Shape::Wide(columns) => (None, columns.iter().map(|&(column, _)| column).collect()),
        Shape::Registers { register: name, value } | Shape::Sensors { sensor: name, value } => {
            (Some(*name), vec![*value])
        }
    };
    let series = timeline.series(|row| [layout.meter_column, name_column].map(|at| at.map_or("", |at| row.cell(at))));
    let numbers = Numbers::of(table, &columns, options.time.decimal.or(layout.decimal))?;
    let reader = Reader { table, layout: &layout, timeline: &timeline, numbers, options };
    let sources = reader.sources(&series, found)?;
    let values = reader.values(&sources)?;
    let mut channels = Vec::new();
    for source in &sources {
        let unit = reader.unit(source, found)?;
        channels.push(match values {
            Values::Cumulative if !unit.is_power() => reader.register(source, unit, &mut found.warnings)?,
            _ => reader.intervals(source, unit, &mut found.warnings)?,
        });
    }
    // Every channel of a row reports the same trouble with its time.
    let mut seen = std::collections::BTreeSet::new();
    found.warnings.retain(|warning| seen.insert(warning.clone()));
    Ok(channels)
}

impl<'a> Reader<'a> {
    fn sources(
        &self,
        series: &'a [([&'a str; 2], Vec<usize>)],
        found: &mut Readings,
    ) -> Result<Vec<Source<'a>>, Error> {
        let (table, mut sources) = (self.table, Vec::new());
        let mut names: Vec<&str> = series.iter().map(|([_, name], _)| *name).collect();
        names.sort_unstable();
        names.dedup();
        let chosen = if matches!(self.layout.shape, Shape::Wide(_)) { Vec::new() } else { self.chosen(&names)? };
        for ([meter, name], rows) in series {
            let first = &table.rows[rows[0]];
            if meter.contains(['.', ',']) && meter.to_ascii_uppercase().contains("E+") {
                let cause = format!("a spreadsheet has rounded the meter's id to `{meter}`; export the file again");
                return Err(table.text.error_at(first.line, cause));
            }
            let mut add = |name, direction, column| sources.push(Source { meter, name, direction, rows, column });
            let unit = self.layout.unit_column.map_or("", |column| first.cell(column));
            let is_other = is_other_quantity(name) || is_other_quantity(unit);
            let given = chosen.iter().find(|(known, _)| known == name).map(|&(_, direction)| direction);
            match (&self.layout.shape, given) {
                (Shape::Wide(columns), _) => {
                    columns.iter().for_each(|&(at, direction)| add(&table.names[at], direction, at))
                }
                (Shape::Registers { value, .. } | Shape::Sensors { value, .. }, Some(direction)) => {
                    add(name, direction, *value)
                }
                _ if !chosen.is_empty() => {}
                (Shape::Registers { .. }, None) if is_other => {
                    let cause = format!("`{name}` in {unit} is not active electrical energy; it is left out");
                    found.warnings.push(table.text.error_at(first.line, cause).to_string());
                }
                (Shape::Registers { register, value }, None) => {
                    let unknown =
                        || table.error(first, *register, "is not a known register; name it with --import or --export");
                    add(name, direction_in(name).ok_or_else(unknown)?, *value);
                    found.guesses.extend(layout::generation_doubt(name).map(|it| table.text.error(it).to_string()));
                }
                (Shape::Sensors { value, .. }, None) if names.len() == 1 && !is_other => {
                    let direction = direction_in(name).unwrap_or(Direction::Import);
                    let (what, flag) = match direction {
                        Direction::Import => ("taken from the grid", "--import"),
                        Direction::Export => ("fed back", "--export"),
                    };
                    let cause = format!("the sensor is read as energy {what}; confirm with {flag} {name}");
                    found.guesses.push(table.text.error(cause).to_string());
                    add(name, direction, *value);
                }
                (Shape::Sensors { .. }, None) => {
                    let cause = "say which sensors count energy taken and fed back with --import and --export";
                    return Err(table.text.error(format!("{cause}: {}", listed(&names))));
                }
            }
        }
        // Fluvius's gas export gives every hour twice, in cubic metres and in kWh.
        let is_gas = |column| table.filled(column).any(|unit| crate::table::key(unit) == "m3");
        if self.layout.format == "Fluvius" && self.layout.unit_column.is_some_and(is_gas) {
            return Err(table.text.error("is an export of gas, not of electricity"));
        }
        Ok(sources)
    }

    /// The registers or sensors that the flags name.
    fn chosen(&self, names: &[&'a str]) -> Result<Vec<(&'a str, Direction)>, Error> {
        let imports = self.options.import.iter().map(|name| ("--import", name, Direction::Import));
        let exports = self.options.export.iter().map(|name| ("--export", name, Direction::Export));
        let find = |(flag, wanted, direction): (&str, &String, Direction)| match choose(names, wanted) {
            Ok(at) => Ok((names[at], direction)),
            Err(cause) => Err(self.table.text.error(format!("{flag}: {cause}"))),
        };
        imports.chain(exports).map(find).collect()
    }

    fn rows<'s>(&self, source: &'s Source<'_>) -> impl Iterator<Item = &'a Row> + use<'a, 's> {
        let rows = &self.table.rows;
        source.rows.iter().map(move |&at| &rows[at])
    }

    /// Registers read as intervals would bill thousands of times too much, so a doubt is never passed over.
    fn values(&self, sources: &[Source<'_>]) -> Result<Values, Error> {
        if let Some(values) = self.options.values.or(self.layout.values) {
            return Ok(values);
        }
        let (mut rising, mut varying, mut creeping, mut level) = (None, None, None, false);
        for source in
            sources.iter().filter(|source| !self.options.unit.or(unit_in(source.name)).is_some_and(Unit::is_power))
        {
            let values = self.rows(source).filter_map(|row| self.numbers.get(row, source.column).transpose());
            let mut values = values.collect::<Result<Vec<f64>, Error>>()?;
            // Loggers write zero when they lose the meter.
            values.retain(|&value| value != 0.0);
            let falls = values.windows(2).filter(|pair| pair[1] < pair[0]).count();
            let steps = || values.windows(2).map(|pair| (pair[1] - pair[0]) / pair[0].abs());
            level |= values.len() > 2 && values[0] >= 1.0 && steps().all(|step| step == 0.0);
            if registers::look_cumulative(&values) {
                creeping = Some(source.name);
                // A few readings may rise by chance, but hardly by so little beside their size.
                let (first, last) = (values[0], values[values.len() - 1]);
                let telling = values.windows(2).filter(|pair| pair[1] > pair[0]).count() >= 12
                    || first > 5.0 * (last - first).abs();
                rising = rising.or(Some(source.name).filter(|_| telling));
            } else if falls == 1 && steps().filter(|step| *step > 0.0 && *step < 1e-3).count() >= 2 {
                // A register, and then the meter that replaced it.
                rising = rising.or(Some(source.name));
            } else if falls > usize::from(self.layout.format == "Home Assistant") {
                varying = Some(source.name);
            }
        }
        // One register stands still while the other runs.
        let rising = rising.or(creeping.filter(|_| level && varying.is_none()));
        let ask = |cause: String| {
            Err(self.table.text.error(format!("{cause}; give --values cumulative or --values interval")))
        };
        match (self.layout.format, rising, varying) {
            ("Home Assistant", _, Some(name)) => {
                ask(format!("`{name}` often falls, unlike a register (for power, see --unit)"))
            }
            ("Home Assistant", ..) | ("HomeWizard", Some(_), None) => Ok(Values::Cumulative),
            ("HomeWizard", None, None) => {
                ask("has the header of a HomeWizard meter, whose values are running totals".to_owned())
            }
            (_, Some(name), _) => ask(format!("`{name}` keeps rising, like a register's running total")),
            _ => Ok(Values::Interval),
        }
    }

    fn unit(&self, source: &Source<'_>, found: &mut Readings) -> Result<Unit, Error> {
        let table = self.table;
        let mut stated = unit_in(source.name);
        if let Some(column) = self.layout.unit_column {
            let mut rows = self.rows(source).filter(|row| !row.cell(column).is_empty());
            if let Some(first) = rows.next() {
                if let Some(row) = rows.find(|row| !row.cell(column).eq_ignore_ascii_case(first.cell(column))) {
                    return Err(table.error(row, column, "differs from the rows above; split the file"));
                }
                stated = Some(
                    first
                        .cell(column)
                        .parse()
                        .map_err(|_| table.error(first, column, "is not a unit of energy or power"))?,
                );
            }
        }
        match self.options.unit.or(stated).or(self.layout.unit) {
            Some(unit) => Ok(unit),
            None if matches!(self.layout.shape, Shape::Sensors { .. }) => {
                let cause = format!("`{}` has no unit and is read as kWh; confirm with --unit kwh", source.name);
                found.guesses.push(table.text.error(cause).to_string());
                Ok(Unit::Kwh)
            }
            None => Err(table.text.error(format!("`{}` has no unit; give --unit kwh, wh, mwh, kw or w", source.name))),
        }
    }

    fn status(&self, row: &Row) -> Status {
        let remark = crate::table::key(self.layout.estimate_column.map_or("", |column| row.cell(column)));
        let estimated = remark.contains("estimat") || ["true", "yes", "y", "1"].contains(&remark.as_str());
        match self.layout.quality_column.map_or(Status::Has(Quality::Actual), |at| layout::status(row.cell(at))) {
            Status::Has(_) if estimated => Status::Has(Quality::Estimated),
            status => status,
        }
    }

    fn register(&self, source: &Source<'_>, unit: Unit, warnings: &mut Vec<String>) -> Result<Channel, Error> {
        let (mut samples, mut blanks) = (Vec::new(), Vec::new());
        for (row, time) in self.rows(source).zip(self.timeline.instants(source.rows, warnings)) {
            let value = self.numbers.get(row, source.column)?.filter(|_| self.status(row) != Status::Missing);
            match (time, value) {
                (Some(time), Some(value)) => samples.push(Sample { time, wh: unit.wh(value, 0), line: row.line }),
                (None, Some(_)) => {
                    let cause = "never came, as the clocks went forward; it is left out, but check --time-zone";
                    warnings.push(self.timeline.error(row, cause).to_string());
                }
                (time, None) => blanks.extend(time.map(|time| (time, row.line))),
            }
        }
        let mut by_time = samples.clone();
        by_time.sort_by_key(|sample| sample.time);
        let clash = by_time.windows(2).find(|pair| pair[0].time == pair[1].time && pair[0].wh != pair[1].wh);
        // Home Assistant's times have fractions of a second, so two changes may share one.
        if let (Some([a, b]), Shape::Wide(_)) = (clash, &self.layout.shape) {
            let cause =
                format!("has the time of line {} but another value; see --meter-column and --time-zone", a.line);
            return Err(self.table.text.error_at(b.line, cause));
        }
        let mut channel = registers::channel(self.table.text, (source.meter, source.direction), samples, warnings)?;
        // Blanks between two readings lose nothing. Before the first or after the last, the energy is unknown.
        if let (Shape::Wide(_), Some(first), Some(last)) = (&self.layout.shape, by_time.first(), by_time.last()) {
            let unknown = |start, end, line| Span { start, end, wh: None, quality: Quality::Incomplete, line };
            let before = blanks.iter().min().filter(|(time, _)| *time < first.time);
            channel.spans.splice(..0, before.map(|&(time, line)| unknown(time, first.time, line)));
            let after = blanks.iter().max().filter(|(time, _)| *time > last.time);
            channel.spans.extend(after.map(|&(time, line)| unknown(last.time, time, line)));
        }
        Ok(channel)
    }

    fn intervals(&self, source: &Source<'_>, unit: Unit, warnings: &mut Vec<String>) -> Result<Channel, Error> {
        let (mut spans, mut negative, mut unknown) = (Vec::new(), None, None);
        let whens = match self.layout.shape {
            Shape::Sensors { .. } => self.timeline.until_next(source.rows, warnings),
            _ => self.timeline.intervals(source.rows, warnings)?,
        };
        for (row, when) in self.rows(source).zip(whens) {
            let (value, quality) = match (self.numbers.get(row, source.column)?, self.status(row)) {
                (value, Status::Has(quality)) => (value, quality),
                (value, Status::NothingFlowed) => (value.or(Some(0.0)), Quality::Actual),
                (_, Status::Missing) => (None, Quality::Incomplete),
                (value, Status::Unknown) => {
                    unknown = unknown.or(Some(row));
                    (value, Quality::Estimated)
                }
            };
            let Some(when) = when else {
                if value.is_some_and(|value| value != 0.0) && !matches!(self.layout.shape, Shape::Sensors { .. }) {
                    let cause =
                        "never came, as the clocks went forward, yet it has energy; check --time-zone and --stamp";
                    return Err(self.timeline.error(row, cause));
                }
                continue;
            };
            negative = negative.or(value.filter(|&value| value < 0.0).map(|_| row));
            let wh = value.map(|value| unit.wh(value, when.end - when.start));
            spans.push(Span { start: when.start, end: when.end, wh, quality, line: row.line });
        }
        let cause = "is negative; such values count as energy in the other direction";
        warnings.extend(negative.map(|row| self.table.error(row, source.column, cause).to_string()));
        let cause = "is not a known status; such rows count as estimated";
        warnings.extend(
            unknown.zip(self.layout.quality_column).map(|(row, at)| self.table.error(row, at, cause).to_string()),
        );
        Ok(Channel { meter: source.meter.to_owned(), direction: source.direction, spans, cumulative: false })
    }
}
