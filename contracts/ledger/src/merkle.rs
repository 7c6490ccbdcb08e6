//! The Merkle tree over a block's records, shaped as in RFC 6962.

use sha2::{Digest, Sha256};

use crate::Hash;

/// The hash of one record. Its salt keeps a neighbour who is shown this hash from guessing the record.
pub fn leaf(salt: &[u8; 16], record: &[u8]) -> Hash {
    Sha256::new().chain_update([0]).chain_update(salt).chain_update(record).finalize().into()
}

fn parent(left: &Hash, right: &Hash) -> Hash {
    Sha256::new().chain_update([1]).chain_update(left).chain_update(right).finalize().into()
}

/// Every level of a tree, for making many proofs.
#[derive(Clone, Debug)]
pub struct Tree(Vec<Vec<Hash>>);

impl Tree {
    /// The tree over these leaves.
    pub fn new(leaves: Vec<Hash>) -> Self {
        let mut levels = vec![leaves];
        while let Some(level) = levels.last().filter(|level| level.len() > 1) {
            let join = |pair: &[Hash]| pair.get(1).map_or(pair[0], |right| parent(&pair[0], right));
            levels.push(level.chunks(2).map(join).collect());
        }
        Self(levels)
    }

    /// Its root; with no leaves, the hash of nothing.
    pub fn root(&self) -> Hash {
        self.0.last().and_then(|top| top.first()).copied().unwrap_or_else(|| Sha256::digest([]).into())
    }

    /// The siblings on the way from a leaf to the root.
    pub fn proof(&self, index: usize) -> Vec<Hash> {
        self.0.iter().enumerate().filter_map(|(depth, level)| level.get((index >> depth) ^ 1).copied()).collect()
    }
}

/// Whether `proof` shows that `leaf` is number `index` of `count` leaves under `root`.
pub fn verify(root: &Hash, leaf: Hash, mut index: u64, mut count: u64, proof: &[Hash]) -> bool {
    let (mut hash, mut siblings) = (leaf, proof.iter());
    if index >= count {
        return false;
    }
    while count > 1 {
        if index ^ 1 < count {
            let Some(sibling) = siblings.next() else { return false };
            hash = if index & 1 == 0 { parent(&hash, sibling) } else { parent(sibling, &hash) };
        }
        (index, count) = (index / 2, count.div_ceil(2));
    }
    siblings.next().is_none() && hash == *root
}

#[cfg(test)]
mod tests {
    use super::*;

    /// RFC 6962's own definition: split at the largest power of two below the count.
    fn recursive_root(leaves: &[Hash]) -> Hash {
        if leaves.len() == 1 {
            return leaves[0];
        }
        let (left, right) = leaves.split_at(leaves.len().next_power_of_two() / 2);
        parent(&recursive_root(left), &recursive_root(right))
    }

    #[test]
    fn every_leaf_has_a_proof_that_fits_no_other() {
        for count in 1..=20u64 {
            let leaves: Vec<Hash> = (0..count).map(|k| leaf(&[0; 16], &k.to_be_bytes())).collect();
            let tree = Tree::new(leaves.clone());
            assert_eq!(tree.root(), recursive_root(&leaves));
            for index in 0..count {
                let proof = tree.proof(index as usize);
                for other in 0..count {
                    assert_eq!(verify(&tree.root(), leaves[other as usize], index, count, &proof), other == index);
                    assert_eq!(verify(&tree.root(), leaves[index as usize], other, count, &proof), other == index);
                }
            }
        }
    }
}
