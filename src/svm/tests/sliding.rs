//! What is carried between solves saves work, and changes nothing else.

use super::*;

#[derive(Clone, Debug)]
enum Event {
    Slide(usize),
    Shift(f32),
    Rescale(f32),
    Release,
    Solve,
}

fn histories() -> impl Strategy<Value = Vec<Event>> {
    let event = prop_oneof![
        4 => (1..20usize).prop_map(Event::Slide),
        2 => (20..300usize).prop_map(Event::Slide),
        1 => (-3.0..3.0f32).prop_map(Event::Shift),
        1 => (0.7..1.3f32).prop_map(Event::Rescale),
        1 => Just(Event::Release),
        5 => Just(Event::Solve),
    ];
    proptest::collection::vec(event, 1..24)
}

/// A window, and the rows that it should hold.
#[derive(Clone)]
struct Stream {
    case: Case,
    window: Sliding,
    capacity: usize,
    by_slot: Vec<Point>,
    pushed: usize,
    level: f32,
}

impl Stream {
    fn new(case: Case, capacity: usize) -> Self {
        let window = Sliding::new(case.params(), case.layout(), capacity);
        let mut stream =
            Self { case, window, capacity, by_slot: Vec::new(), pushed: 0, level: 0.5 };
        stream.slide(1);
        stream
    }

    fn slide(&mut self, count: usize) {
        self.case.points(count, self.level).into_iter().for_each(|point| self.push(point));
    }

    fn push(&mut self, point: Point) {
        self.window.push(point.row(self.case.layout()));
        match self.by_slot.get_mut(self.pushed % self.capacity) {
            Some(slot) => *slot = point,
            None => self.by_slot.push(point),
        }
        self.pushed += 1;
    }

    fn apply(&mut self, event: &Event, workspace: &mut Workspace) -> Option<Report> {
        let (len, pushed) = (self.by_slot.len(), self.pushed);
        let copy = |points: &[Point], rows: &mut [f32]| {
            let oldest_first = (0..len).flat_map(|at| points[(pushed + at) % len].dense.clone());
            rows.copy_from_slice(&Vec::from_iter(oldest_first));
        };
        match *event {
            Event::Slide(count) => self.slide(count),
            Event::Shift(level) => self.level = level,
            Event::Solve => return Some(self.window.solve(workspace, &AtomicBool::new(false))),
            Event::Release if self.case.sparse.is_some() => {
                self.window.release_rows();
                assert!(!self.window.has_rows() && self.window.is_valid());
                for position in 0..len {
                    let row = self.by_slot[(pushed + position) % len].row(Layout::Sparse);
                    self.window.restore_sparse_row(position, row);
                }
            }
            _ if self.case.sparse.is_some() => {}
            Event::Rescale(factor) => {
                self.by_slot
                    .iter_mut()
                    .flat_map(|point| &mut point.dense)
                    .for_each(|x| *x *= factor);
                self.window.rescale(|rows| copy(&self.by_slot, rows));
            }
            Event::Release => {
                self.window.release_rows();
                assert!(!self.window.has_rows() && self.window.is_valid());
                self.window.restore_rows(|rows| copy(&self.by_slot, rows));
            }
        }
        None
    }

    #[track_caller]
    fn assert_equals_cold(&self, warm: &Report) {
        self.case.assert_optimal(&self.by_slot, &self.window, warm);
        let cold = solve(&mut self.case.window(self.case.params(), &self.by_slot));
        assert_same_optimum(&self.case, warm, &cold);
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn warm_equals_cold(case in cases(&DEFINITE), capacity in 1..300usize, history in histories()) {
        let (mut stream, mut workspace) = (Stream::new(case, capacity), Workspace::default());
        for event in history.iter().chain([&Event::Solve]) {
            if let Some(report) = stream.apply(event, &mut workspace) {
                stream.assert_equals_cold(&report);
            }
        }
    }

    #[test]
    fn a_restored_window_and_a_used_workspace_give_the_same_bits(
        case in cases(&all_kernels()),
        other in cases(&all_kernels()),
        capacity in 1..200usize,
        history in histories(),
    ) {
        let mut stream = Stream::new(case, capacity);
        let (mut restored, mut other) = (stream.clone(), Stream::new(other, 150));
        let mut shared = Workspace::default();
        for event in &history {
            restored.window = postcard::from_bytes(&postcard::to_stdvec(&restored.window).unwrap()).unwrap();
            assert!(restored.window.is_valid());
            other.apply(event, &mut shared);
            assert_eq!(stream.apply(event, &mut Workspace::default()), restored.apply(event, &mut shared));
            assert_eq!(stream.window.gradient(), restored.window.gradient());
        }
    }
}

#[test]
fn nothing_drifts_over_many_slides_with_wild_rows() {
    for (kernel, sparse) in
        [(DEFINITE[0], Some(7)), (DEFINITE[0], None), (RBF, None), (DEFINITE[3], None)]
    {
        let case = Case { sparse, ..Case::dense(kernel, Kind::Svdd, 0.3, 5) };
        let (mut stream, mut workspace) = (Stream::new(case, 40), Workspace::default());
        for round in 1..=3000 {
            stream.slide(3);
            if round % 500 == 100 {
                stream.push(stream.case.point(vec![1e6; 5]));
            }
            let report = stream.apply(&Event::Solve, &mut workspace).unwrap();
            if round % 500 == 114 || round == 3000 {
                stream.assert_equals_cold(&report);
            }
        }
    }
}

#[test]
fn a_warm_solve_does_a_fraction_of_the_work() {
    let mut stream = Stream::new(Case::dense(RBF, Kind::OneClass, 0.3, 6), 2048);
    stream.slide(2048);
    let cold = solve(&mut stream.window);
    stream.slide(32);
    assert!(solve(&mut stream.window).operations < cold.operations / 6);
    stream.window.release_rows();
    assert!(stream.window.bytes() < 34 << 10);
}

#[test]
fn sparse_memory_stays_flat_while_the_vocabulary_drifts() {
    for kernel in [Kernel::Linear, RBF] {
        let params = Params::new(kernel, Kind::OneClass, 0.3, EPS).unwrap();
        let mut window = Sliding::new(params, Layout::Sparse, 50);
        for word in 0..20_000 {
            window.push(Row::Sparse { indices: &[7, u32::MAX - word], values: &[0.6, 0.8] });
            if word % 100 == 0 {
                solve(&mut window);
                assert!(window.bytes() + window.model().bytes() < 32 << 10);
            }
        }
    }
}
