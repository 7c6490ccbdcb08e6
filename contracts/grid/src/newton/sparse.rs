//! Where a symmetric sparse matrix fills in, and the order of elimination that keeps it small.

/// The rows below the diagonal in each column of a Cholesky factor, ascending.
#[derive(Clone, Debug, Default)]
pub struct Fill {
    /// Where each column begins in `rows`, and where the last ends.
    pub starts: Vec<usize>,
    /// The columns, one after another.
    pub rows: Vec<u32>,
}

impl Fill {
    /// The factor's pattern for a matrix in which each clique is dense, eliminated in the order of its numbering.
    /// `None` if factoring would take more than `most_work` multiplications.
    pub fn new(size: usize, cliques: &[Vec<u32>], most_work: u64) -> Option<Self> {
        let mut begun = vec![Vec::new(); size];
        for clique in cliques {
            if let Some(&first) = clique.iter().min() {
                begun[first as usize].push(clique);
            }
        }
        let mut fill = Self { starts: vec![0], rows: Vec::new() };
        let mut children = vec![Vec::new(); size];
        let (mut seen, mut column, mut work) = (vec![usize::MAX; size], Vec::new(), 0);
        for k in 0..size {
            seen[k] = k;
            column.clear();
            let inherited = children[k].iter().flat_map(|&child| fill.column(child));
            for &row in inherited.chain(begun[k].iter().copied().flatten()) {
                if std::mem::replace(&mut seen[row as usize], k) != k {
                    column.push(row);
                }
            }
            column.sort_unstable();
            work += column.len() as u64 * (column.len() as u64 + 1) / 2;
            if work > most_work {
                return None;
            }
            if let Some(&parent) = column.first() {
                children[parent as usize].push(k);
            }
            fill.rows.extend(&column);
            fill.starts.push(fill.rows.len());
        }
        Some(fill)
    }

    /// The rows of one column.
    #[inline]
    pub fn column(&self, k: usize) -> &[u32] {
        &self.rows[self.starts[k]..self.starts[k + 1]]
    }
}

/// An order of elimination by approximate minimum degree, for a matrix in which each clique is dense.
pub fn elimination_order(size: usize, cliques: &[Vec<u32>]) -> Vec<usize> {
    let mut memberships = vec![Vec::new(); size];
    for clique in cliques {
        clique.iter().for_each(|&member| memberships[member as usize].push(clique));
    }
    let (mut starts, mut rows, mut seen) = (vec![0], Vec::new(), vec![usize::MAX; size]);
    for (k, memberships) in memberships.iter().enumerate() {
        let start = rows.len();
        rows.push(k);
        for &row in memberships.iter().copied().flatten() {
            if row as usize > k && std::mem::replace(&mut seen[row as usize], k) != k {
                rows.push(row as usize);
            }
        }
        rows[start..].sort_unstable();
        starts.push(rows.len());
    }
    match amd::order(size, &starts, &rows, &amd::Control::default()) {
        Ok((order, ..)) => order,
        Err(_) => (0..size).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_fills_in_unless_its_centre_goes_last() {
        let star: Vec<_> = (1..5).map(|leaf| vec![0, leaf]).collect();
        let centre_first = Fill::new(5, &star, u64::MAX).unwrap();
        assert_eq!(centre_first.column(1), [2, 3, 4]);
        assert!(Fill::new(5, &star, 10).is_none());
        assert!(elimination_order(5, &star)[3..].contains(&0));
    }
}
