//! Leaves out the limits that no dispatch comes near. The guess is checked at the solution.

use gridtally_grid::newton::{Circuit, LANES, Lanes, Matrix, State};

use super::Program;

/// How far beyond the linear estimate a limit still counts as within reach.
const MARGIN: f64 = 1.25;

/// The rows that the most drawing or the most feeding would break, by one linear step from the flat `state`.
pub(super) fn within_reach(
    circuit: &Circuit,
    program: &Program,
    batch: usize,
    members: &[usize],
    state: &mut State,
    matrix: &mut Matrix,
) -> Vec<usize> {
    if circuit.rows.is_empty() || !circuit.is_monotone() {
        return (0..circuit.rows.len()).filter(|&row| !circuit.rows[row].remote).collect();
    }
    let mut reached = vec![false; circuit.rows.len()];
    for drawing in [true, false] {
        let mut power = program.fixed[batch].clone();
        for variable in members.iter().map(|&index| &program.variables[index]) {
            let Some((channel, sign)) = variable.draws else { continue };
            power[channel][variable.interval % LANES] +=
                sign * if (sign > 0.0) == drawing { variable.high } else { variable.low };
        }
        circuit.evaluate(state, &power);
        if drawing {
            circuit.assemble(state, Lanes::ZERO, matrix);
            matrix.eliminate(circuit.inner);
        }
        let mut estimate: Vec<_> = state.residual.chunks_exact(2).flat_map(|pair| [Lanes::ZERO, -pair[1]]).collect();
        matrix.solve(&mut estimate);
        estimate.iter_mut().zip(&state.unknowns).for_each(|(change, &flat)| *change = flat + *change * MARGIN);
        for (row, reached) in circuit.rows.iter().zip(&mut reached) {
            let value = row.evaluate(&estimate, &mut [Lanes::ZERO; 4]);
            *reached |= !value.0.iter().all(|&value| value < 0.0);
        }
    }
    (0..reached.len()).filter(|&row| reached[row]).collect()
}
