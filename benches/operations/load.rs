//! Steady synthetic records.

use std::fmt::Write;

/// Distinct rows; a prime, so that no key sees the same row twice within a window.
const POOL: usize = 100_003;

#[derive(Clone, Copy)]
pub(crate) struct Load {
    pub features: usize,
    /// Without keys, 0.
    pub keys: usize,
    pub json: bool,
}

impl Load {
    pub(crate) const USUAL: Self = Self { features: 16, keys: 0, json: false };

    /// The header line of CSV; nothing for JSON Lines.
    pub(crate) fn header(self) -> String {
        let names: Vec<_> = (0..self.features).map(|feature| format!("f{feature}")).collect();
        match (self.json, self.keys) {
            (true, _) => String::new(),
            (false, 0) => format!("{}\n", names.join(",")),
            (false, _) => format!("host,{}\n", names.join(",")),
        }
    }

    pub(crate) fn rows(self) -> Rows {
        let mut state = 1_u64;
        let mut uniform = move || {
            state = state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1_442_695_040_888_963_407);
            (state >> 11) as f64 / (1_u64 << 53) as f64
        };
        let mut row = |_| {
            let mut line = String::from(if self.json { "{" } else { "" });
            for feature in 0..self.features {
                let normal = (-2.0 * (1.0 - uniform()).ln()).sqrt()
                    * (std::f64::consts::TAU * uniform()).cos();
                if self.json {
                    write!(line, "\"f{feature}\":").unwrap();
                }
                write!(line, "{:.3},", 100.0 + 10.0 * normal).unwrap();
            }
            line.pop();
            line + if self.json { "}\n" } else { "\n" }
        };
        let hosts = (0..self.keys).map(|key| format!("host-{key},")).collect();
        Rows { pool: (0..POOL).map(&mut row).collect(), hosts }
    }
}

pub(crate) struct Rows {
    pool: Vec<String>,
    hosts: Vec<String>,
}

impl Rows {
    /// Appends line number `at`. Keys take turns.
    pub(crate) fn append(&self, at: usize, out: &mut Vec<u8>) {
        if !self.hosts.is_empty() {
            out.extend_from_slice(self.hosts[at % self.hosts.len()].as_bytes());
        }
        out.extend_from_slice(self.pool[at % POOL].as_bytes());
    }
}
