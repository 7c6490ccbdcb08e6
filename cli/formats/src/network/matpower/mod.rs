//! MATPOWER case files, of version 2 or 1.

mod script;
mod tokens;

use std::collections::BTreeMap;
use std::rc::Rc;

use script::Grid;

use super::physics::{Branch, Circuit, Complex, GROUND, Held, Load, Matrix, Node, Part, polar};
use crate::{Error, Text};

pub(super) fn is_case(content: &str) -> bool {
    let assigns = |field: &str, line: &str| {
        line.split_once('=').is_some_and(|(name, _)| name.trim().rsplit('.').next() == Some(field))
    };
    ["baseMVA", "bus"].iter().all(|field| content.lines().any(|line| assigns(field, line)))
}

struct Case<'a> {
    text: &'a Text,
    variables: BTreeMap<&'a str, Rc<Grid>>,
    /// The structure's name and its dot, or nothing in version 1.
    prefix: &'a str,
    base_va: f64,
    /// Each bus number's node and type.
    buses: BTreeMap<u64, (usize, f64)>,
    circuit: Circuit,
}

const PV: f64 = 2.0;
const REFERENCE: f64 = 3.0;
const ISOLATED: f64 = 4.0;

pub(super) fn read(text: &Text, warnings: &mut Vec<String>) -> Result<Circuit, Error> {
    let variables = script::run(text)?;
    let prefix =
        variables.keys().filter_map(|name| name.strip_suffix("baseMVA")).max_by_key(|prefix| prefix.ends_with('.'));
    let circuit = Circuit { balanced: true, guess: vec![Complex::ZERO], ..Circuit::new() };
    let mut case =
        Case { text, prefix: prefix.unwrap_or("mpc."), variables, base_va: 0.0, buses: BTreeMap::new(), circuit };
    let base_mva = case.table::<1>("baseMVA", &[])?.first().map(|(_, [mva])| *mva).filter(|&mva| mva > 0.0);
    case.base_va = 1e6 * base_mva.ok_or_else(|| text.error("baseMVA must be above zero"))?;
    for field in ["dcline", "bus3p", "line3p", "load3p", "busdc"] {
        if let Some((line, _)) = case.table::<1>(field, &[]).ok().and_then(|rows| rows.into_iter().next()) {
            return Err(text.error_at(line, format!("{}{field} is not supported", case.prefix)));
        }
    }
    case.add_buses(warnings)?;
    case.add_generators()?;
    case.add_branches()?;
    let noted = |line: &str| line.contains("mpc.bus") && line.contains("single-phase");
    if let Some(at) = text.as_str().lines().position(noted) {
        let cause =
            "the comment says that values are for one phase; voltages and powers are reported as the file has them";
        warnings.push(text.error_at(at + 1, cause).to_string());
    }
    Ok(case.circuit)
}

impl Case<'_> {
    /// The first columns of a table with each row's line. All but the `unbounded` must be finite.
    fn table<const COLUMNS: usize>(
        &self,
        field: &str,
        unbounded: &[usize],
    ) -> Result<Vec<(usize, [f64; COLUMNS])>, Error> {
        let name = format!("{}{field}", self.prefix);
        let grid = self.variables.get(name.as_str()).ok_or_else(|| self.text.error(format!("{name} is missing")))?;
        let mut rows = Vec::new();
        for (at, row) in grid.cells.chunks(grid.columns.max(1)).enumerate() {
            let line = grid.lines.get(at).copied().unwrap_or(1);
            let short = || self.text.error_at(line, format!("{name} has {} columns, and needs {COLUMNS}", row.len()));
            let row = *row.first_chunk::<COLUMNS>().ok_or_else(short)?;
            if let Some(column) = (0..COLUMNS)
                .find(|column| !unbounded.contains(column) && (row[*column].is_nan() || row[*column].abs() > 1e15))
            {
                return Err(self
                    .text
                    .error_at(line, format!("column {} of {name} is not a finite number", column + 1)));
            }
            rows.push((line, row));
        }
        Ok(rows)
    }

    /// A bus's node and type; nothing for an isolated one.
    fn bus(&self, line: usize, number: f64) -> Result<Option<(usize, f64)>, Error> {
        let found = self.buses.get(&(number as u64)).filter(|_| number.fract() == 0.0 && number >= 0.0);
        let &(node, kind) = found.ok_or_else(|| self.text.error_at(line, format!("there is no bus {number}")))?;
        Ok((kind != ISOLATED).then_some((node, kind)))
    }

    fn add_load(&mut self, name: String, node: usize, mva: Complex) {
        let (legs, base_v, power) = (vec![(node, GROUND)], self.circuit.nodes[node].base_v, mva * 1e6);
        let load =
            Load { name, legs, base_v, power, shape: None, response: Load::CONSTANT_POWER, limits_pu: Load::NO_LIMITS };
        self.circuit.loads.extend(Some(load).filter(|_| mva != Complex::ZERO));
    }

    fn add_buses(&mut self, warnings: &mut Vec<String>) -> Result<(), Error> {
        let mut unrated = None;
        for (line, [number, kind, p, q, g, b, _, size, degrees, kv, _, max, min]) in self.table("bus", &[10, 11, 12])? {
            if number.fract() != 0.0 || number < 0.0 || ![1.0, PV, REFERENCE, ISOLATED].contains(&kind) {
                return Err(self.text.error_at(line, "a bus needs a whole number, and a type from 1 to 4"));
            }
            unrated = unrated.or(Some(line).filter(|_| kv <= 0.0));
            let (name, base_v) = (number.to_string(), 1e3 * if kv > 0.0 { kv } else { 1.0 });
            let band = Some((min, max)).filter(|_| min > 0.0 && min <= max);
            let node =
                self.circuit.add_node(Node { name: name.clone(), bus: name.clone(), conductor: 1, base_v, band });
            if self.buses.insert(number as u64, (node, kind)).is_some() {
                return Err(self.text.error_at(line, format!("bus {number} is defined twice")));
            }
            self.circuit.guess.push(polar(base_v * if size > 0.0 { size } else { 1.0 }, degrees));
            self.add_load(format!("load.{name}"), node, Complex::new(p, q));
            if g != 0.0 || b != 0.0 {
                let part = Part::Shunt(Matrix::diagonal(1, Complex::new(g, b) * 1e6 / (base_v * base_v)));
                self.circuit.branches.push(Branch {
                    name: format!("shunt.{name}"),
                    nodes: vec![node],
                    part,
                    limit_a: None,
                    limit_kva: None,
                });
            }
        }
        let cause = "baseKV is 0, so 1 kV stands in; only per-unit voltages mean anything";
        warnings.extend(unrated.map(|line| self.text.error_at(line, cause).to_string()));
        Ok(())
    }

    fn add_generators(&mut self) -> Result<(), Error> {
        let mut held = BTreeMap::new();
        for (at, (line, [number, p, q, _, _, size, _, status])) in
            self.table("gen", &[3, 4, 6])?.into_iter().enumerate()
        {
            let Some((node, kind)) = self.bus(line, number)?.filter(|_| status > 0.0) else { continue };
            if kind == PV || kind == REFERENCE {
                if size <= 0.0 {
                    return Err(self.text.error_at(line, "a generator's voltage must be above zero"));
                }
                let guess = self.circuit.guess[node];
                let volts = guess * size * self.circuit.nodes[node].base_v / super::physics::abs(guess);
                held.insert(node, Held { node, volts, slack: kind == REFERENCE });
            }
            if kind != REFERENCE {
                self.add_load(format!("gen.{}", at + 1), node, -Complex::new(p, if kind == PV { 0.0 } else { q }));
            }
        }
        self.circuit.held = held.into_values().collect();
        if self.circuit.held.iter().any(|held| held.slack) {
            return Ok(());
        }
        Err(self.text.error("has no reference bus (type 3) with a generator in service"))
    }

    fn add_branches(&mut self) -> Result<(), Error> {
        for (line, [from, to, r, x, b, rating, _, _, tap, degrees, status]) in self.table("branch", &[5, 6, 7])? {
            let (Some((near, _)), Some((far, _)), true) = (self.bus(line, from)?, self.bus(line, to)?, status > 0.0)
            else {
                continue;
            };
            if (r == 0.0 && x == 0.0) || near == far {
                return Err(self.text.error_at(line, "a branch needs two buses and an impedance between them"));
            }
            let (near_v, far_v) = (self.circuit.nodes[near].base_v, self.circuit.nodes[far].base_v);
            let base_s = self.base_va / (far_v * far_v);
            let ratio = polar(if tap == 0.0 { 1.0 } else { tap } * near_v / far_v, degrees);
            let (series, shunt) = (base_s / Complex::new(r, x), Complex::new(0.0, b / 2.0 * base_s));
            let part = match ratio {
                Complex::ONE => Part::Line { series: Matrix::diagonal(1, series), shunt: Matrix::diagonal(1, shunt) },
                _ => Part::Tapped { series, shunt, ratio },
            };
            let limit_kva = Some(1e3 * rating).filter(|&kva| kva > 0.0 && kva.is_finite());
            self.circuit.branches.push(Branch {
                name: format!("branch.{from}-{to}"),
                nodes: vec![near, far],
                part,
                limit_a: None,
                limit_kva,
            });
        }
        Ok(())
    }
}
