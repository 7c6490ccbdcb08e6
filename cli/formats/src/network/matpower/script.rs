//! The part of MATLAB that case files use: matrices, arithmetic, and assignment to rows and columns.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::tokens::{Kind, Token, tokens};
use crate::{Error, Text};

const MAX_DEPTH: usize = 40;
/// Cells made in all, which bounds both time and memory.
const MAX_CELLS: usize = 50_000_000;

/// The names that MATPOWER gives to columns, in the order that its `idx_` functions return them.
const COLUMNS: [(&str, &str); 4] = [
    (
        "idx_bus",
        "PQ=1 PV REF NONE BUS_I=1 BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    ),
    (
        "idx_brch",
        "F_BUS=1 T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF=14 QF PT QT MU_SF MU_ST ANGMIN=12 \
        ANGMAX MU_ANGMIN=20 MU_ANGMAX",
    ),
    (
        "idx_gen",
        "GEN_BUS=1 PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX=22 MU_PMIN MU_QMAX MU_QMIN PC1=11 PC2 QC1MIN \
        QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
    ),
    ("idx_cost", "PW_LINEAR=1 POLYNOMIAL MODEL=1 STARTUP SHUTDOWN NCOST COST"),
];

fn constants(list: &'static str) -> impl Iterator<Item = (&'static str, f64)> {
    list.split(' ').scan(0.0, |number, entry| {
        let (name, given) = entry.split_once('=').unwrap_or((entry, ""));
        *number = given.parse().unwrap_or(*number + 1.0);
        Some((name, *number))
    })
}

/// A matrix, with the line of each row where it was written out.
#[derive(Clone, Default)]
pub(super) struct Grid {
    pub columns: usize,
    pub cells: Vec<f64>,
    pub lines: Vec<usize>,
}

impl Grid {
    fn row(cells: Vec<f64>) -> Rc<Self> {
        Rc::new(Self { columns: cells.len(), cells, lines: Vec::new() })
    }

    pub(super) fn rows(&self) -> usize {
        self.cells.len().checked_div(self.columns).unwrap_or(0)
    }
}

type Outcome<T> = Result<T, String>;

struct Script<'a> {
    tokens: Vec<Token<'a>>,
    at: usize,
    variables: BTreeMap<&'a str, Rc<Grid>>,
    depth: usize,
    cells: usize,
    /// What `end` stands for in the index being read.
    end: usize,
}

/// Runs a file and gives its variables.
pub(super) fn run(text: &Text) -> Result<BTreeMap<&str, Rc<Grid>>, Error> {
    let mut script = Script { tokens: tokens(text)?, at: 0, variables: BTreeMap::new(), depth: 0, cells: 0, end: 0 };
    while !matches!(script.peek(), Kind::End | Kind::Name("return")) {
        script.statement().map_err(|cause| text.error_at(script.tokens[script.at].line, cause))?;
    }
    Ok(script.variables)
}

impl<'a> Script<'a> {
    fn peek(&self) -> Kind<'a> {
        self.tokens[self.at].kind
    }

    fn next(&mut self) -> Kind<'a> {
        let kind = self.peek();
        self.at += usize::from(kind != Kind::End);
        kind
    }

    fn eat(&mut self, mark: char) -> bool {
        self.peek() == Kind::Mark(mark) && self.next() != Kind::End
    }

    fn expect(&mut self, mark: char) -> Outcome<()> {
        if self.eat(mark) { Ok(()) } else { Err(format!("expected `{mark}`")) }
    }

    fn spend(&mut self, cells: usize) -> Outcome<()> {
        self.cells = self.cells.saturating_add(cells);
        if self.cells > MAX_CELLS { Err(format!("the limit is {MAX_CELLS} computed values")) } else { Ok(()) }
    }

    fn statement(&mut self) -> Outcome<()> {
        match self.next() {
            Kind::Mark(';' | ',' | '\n') | Kind::Name("end" | "endfunction") => return Ok(()),
            Kind::Name("function") => {
                while !matches!(self.peek(), Kind::Mark('\n') | Kind::End) {
                    self.next();
                }
            }
            Kind::Name("define_constants") => {
                let all = COLUMNS.iter().flat_map(|(_, list)| constants(list));
                self.variables.extend(all.map(|(name, number)| (name, Grid::row(vec![number]))));
            }
            Kind::Mark('[') => self.name_columns()?,
            Kind::Name(name) if matches!(self.peek(), Kind::Mark('=' | '(')) && name != "if" => self.assign(name)?,
            Kind::Name(name) => return Err(format!("`{name}` is not supported; only assignments are")),
            _ => return Err("expected an assignment".to_owned()),
        }
        if matches!(self.peek(), Kind::Mark(';' | ',' | '\n') | Kind::End) {
            Ok(())
        } else {
            Err("expected the statement to end".to_owned())
        }
    }

    /// `[PQ, PV, ...] = idx_bus`
    fn name_columns(&mut self) -> Outcome<()> {
        let mut names = Vec::new();
        while !self.eat(']') {
            match self.next() {
                Kind::Name(name) => names.push(name),
                Kind::Mark('~') => names.push(""),
                Kind::Mark(',') => {}
                _ => return Err("expected names of columns".to_owned()),
            }
        }
        self.expect('=')?;
        let function = self.next();
        let (_, list) = COLUMNS
            .iter()
            .find(|(name, _)| function == Kind::Name(name))
            .ok_or("only the idx_ functions are supported")?;
        self.variables
            .extend(names.into_iter().zip(constants(list)).map(|(name, (_, number))| (name, Grid::row(vec![number]))));
        Ok(())
    }

    fn assign(&mut self, name: &'a str) -> Outcome<()> {
        if self.eat('=') {
            let value = self.expression(false)?;
            self.variables.insert(name, value);
            return Ok(());
        }
        let unknown = || format!("`{name}` is not a matrix, and calls are not supported");
        let (places, _) = self.index(&Rc::clone(self.variables.get(name).ok_or_else(unknown)?))?;
        self.expect('=')?;
        let value = self.expression(false)?;
        if value.cells.len() != 1 && value.cells.len() != places.len() {
            return Err(format!("{} values cannot fill {} cells", value.cells.len(), places.len()));
        }
        let shared =
            self.variables.get(name).filter(|grid| Rc::strong_count(grid) > 1).map_or(0, |grid| grid.cells.len());
        self.spend(shared)?;
        let target = Rc::make_mut(self.variables.get_mut(name).ok_or_else(unknown)?);
        places.into_iter().zip(value.cells.iter().cycle()).for_each(|(place, &value)| target.cells[place] = value);
        Ok(())
    }

    /// The cells that `(rows, columns)` picks, and how many columns they make.
    fn index(&mut self, grid: &Grid) -> Outcome<(Vec<usize>, usize)> {
        self.expect('(')?;
        let rows = self.subscript(grid.rows())?;
        self.expect(',').map_err(|_| "an index needs both rows and columns")?;
        let columns = self.subscript(grid.columns)?;
        self.expect(')')?;
        self.spend(rows.len().saturating_mul(columns.len()) + rows.len())?;
        Ok((
            rows.iter().flat_map(|row| columns.iter().map(move |column| row * grid.columns + column)).collect(),
            columns.len(),
        ))
    }

    fn subscript(&mut self, size: usize) -> Outcome<Vec<usize>> {
        if self.eat(':') {
            return Ok((0..size).collect());
        }
        let outer = std::mem::replace(&mut self.end, size);
        let chosen = self.expression(false)?;
        self.end = outer;
        let place = |&number: &f64| match number.fract() == 0.0 && (1.0..=size as f64).contains(&number) {
            true => Ok(number as usize - 1),
            false => Err(format!("index {number} is outside 1 to {size}")),
        };
        chosen.cells.iter().map(place).collect()
    }

    fn expression(&mut self, in_brackets: bool) -> Outcome<Rc<Grid>> {
        let first = self.binary(0, in_brackets)?;
        if !self.eat(':') {
            return Ok(first);
        }
        let (&[from], &[to]) = (&first.cells[..], &self.binary(0, in_brackets)?.cells[..]) else {
            return Err("a range needs two numbers".to_owned());
        };
        let count = (to - from + 1.0) as usize;
        self.spend(count)?;
        Ok(Grid::row((0..count).map(|step| from + step as f64).collect()))
    }

    /// Operators that bind at least as tightly as `level`: sums, products, signs, powers.
    fn binary(&mut self, level: u8, in_brackets: bool) -> Outcome<Rc<Grid>> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(format!("expressions nest deeper than the limit of {MAX_DEPTH}"));
        }
        let mut left = match self.peek() {
            Kind::Mark(sign @ ('-' | '+')) => {
                self.next();
                let size = self.binary(level.max(2), in_brackets)?;
                self.apply(&Grid::row(vec![if sign == '-' { -1.0 } else { 1.0 }]), '×', &size)?
            }
            _ => self.value(in_brackets)?,
        };
        while let Kind::Mark(operator) = self.peek() {
            let binds = match operator {
                '+' | '-' if in_brackets && self.tokens[self.at].spaced && !self.tokens[self.at + 1].spaced => break,
                '+' | '-' => 0,
                '*' | '/' | '×' | '÷' => 1,
                '^' | '↑' => 2,
                _ => break,
            };
            if binds < level {
                break;
            }
            self.next();
            let right = self.binary(binds + 1, in_brackets)?;
            left = self.apply(&left, operator, &right)?;
        }
        self.depth -= 1;
        Ok(left)
    }

    fn apply(&mut self, left: &Grid, operator: char, right: &Grid) -> Outcome<Rc<Grid>> {
        let (one_left, one_right) = (left.cells.len() == 1, right.cells.len() == 1);
        let fits = match operator {
            '*' => one_left || one_right,
            '/' => one_right,
            '^' => one_left && one_right,
            _ => one_left || one_right || (left.columns, left.cells.len()) == (right.columns, right.cells.len()),
        };
        if !fits {
            return Err("these matrices do not fit cell by cell, and matrix algebra is not supported".to_owned());
        }
        let shape = if one_left { right } else { left };
        self.spend(shape.cells.len())?;
        let cell = |(&a, &b): (&f64, &f64)| match operator {
            '+' => a + b,
            '-' => a - b,
            '*' | '×' => a * b,
            '/' | '÷' => a / b,
            _ => a.powf(b),
        };
        let cells =
            left.cells.iter().cycle().zip(right.cells.iter().cycle()).take(shape.cells.len()).map(cell).collect();
        Ok(Rc::new(Grid { columns: shape.columns, cells, lines: shape.lines.clone() }))
    }

    fn value(&mut self, in_brackets: bool) -> Outcome<Rc<Grid>> {
        let number = |value: f64| Ok(Grid::row(vec![value]));
        if matches!(self.peek(), Kind::Mark('\n' | ';') | Kind::End) {
            return Err("expected a value".to_owned());
        }
        match self.next() {
            Kind::Number(value) => number(value),
            Kind::Quoted(_) => Ok(Rc::default()),
            Kind::Mark('(') => self.expression(false).and_then(|inner| self.expect(')').map(|()| inner)),
            Kind::Mark('[') => self.matrix(),
            // Cell arrays hold only names.
            Kind::Mark('{') => loop {
                match self.next() {
                    Kind::Mark('}') => break Ok(Rc::default()),
                    Kind::End => break Err("`{` is not closed".to_owned()),
                    _ => {}
                }
            },
            Kind::Name(name) => {
                let indexed = self.peek() == Kind::Mark('(') && !(in_brackets && self.tokens[self.at].spaced);
                match (self.variables.get(name).cloned(), name) {
                    (Some(grid), _) if indexed => {
                        let (places, columns) = self.index(&grid)?;
                        Ok(Rc::new(Grid {
                            columns,
                            cells: places.iter().map(|&at| grid.cells[at]).collect(),
                            lines: Vec::new(),
                        }))
                    }
                    (Some(grid), _) => Ok(grid),
                    (None, "end") => number(self.end as f64),
                    (None, "pi") => number(std::f64::consts::PI),
                    (None, "Inf" | "inf") => number(f64::INFINITY),
                    (None, "NaN" | "nan") => number(f64::NAN),
                    (None, _) => self.call(name),
                }
            }
            _ => Err("expected a value".to_owned()),
        }
    }

    fn call(&mut self, name: &str) -> Outcome<Rc<Grid>> {
        let function: fn(f64) -> f64 = match name {
            "sqrt" => f64::sqrt,
            "abs" => f64::abs,
            "exp" => f64::exp,
            "log" => f64::ln,
            "sin" => f64::sin,
            "cos" => f64::cos,
            "tan" => f64::tan,
            "asin" => f64::asin,
            "acos" => f64::acos,
            "atan" => f64::atan,
            _ => return Err(format!("`{name}` is neither defined above nor a supported function")),
        };
        self.expect('(')?;
        let mut grid = Rc::unwrap_or_clone(self.expression(false)?);
        self.spend(grid.cells.len())?;
        grid.cells.iter_mut().for_each(|cell| *cell = function(*cell));
        self.expect(')').map(|()| Rc::new(grid))
    }

    fn matrix(&mut self) -> Outcome<Rc<Grid>> {
        let (mut grid, mut in_row) = (Grid::default(), 0);
        loop {
            match self.peek() {
                Kind::End => return Err("`[` is not closed".to_owned()),
                Kind::Mark(',') => drop(self.next()),
                Kind::Mark(mark @ (';' | '\n' | ']')) => {
                    if in_row > 0 {
                        if !grid.lines.is_empty() && in_row != grid.columns {
                            return Err(format!("this row has {in_row} values, and those above have {}", grid.columns));
                        }
                        grid.columns = std::mem::take(&mut in_row);
                        grid.lines.push(self.tokens[self.at].line);
                    }
                    self.next();
                    if mark == ']' {
                        return Ok(Rc::new(grid));
                    }
                }
                _ => {
                    let part = self.expression(true)?;
                    if part.rows() > 1 {
                        return Err("joining matrices is not supported".to_owned());
                    }
                    self.spend(part.cells.len())?;
                    in_row += part.cells.len();
                    grid.cells.extend(&part.cells);
                }
            }
        }
    }
}
