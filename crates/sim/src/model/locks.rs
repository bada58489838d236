//! The model's locks. A lock is *exclusive* and *fair*, because no request but the oldest open one
//! for its name is granted. It is *live*, because that request is always granted.

/// Each open request, by lock and then by age: its lock, its id, and its token if it has one.
pub(crate) type Queues = Vec<(String, String, Option<u64>)>;

#[derive(Clone, Debug)]
struct Request {
    id: String,
    lock: &'static str,
    lease: u64,
    end: u64,
    token: Option<u64>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Locks {
    /// Oldest first.
    open: Vec<Request>,
    tokens: u64,
}

impl Locks {
    pub(super) fn request(&mut self, id: &str, lock: &'static str, lease: u64, time: u64) {
        self.open.push(Request { id: id.into(), lock, lease, end: time + lease, token: None });
        self.grant(lock);
    }

    pub(super) fn renew(&mut self, id: &str, time: u64) -> bool {
        let request = self.open.iter_mut().find(|it| it.id == id && time < it.end);
        request.map(|it| it.end = time + it.lease).is_some()
    }

    /// A client may end a request while its lease lasts, and a replica once it has run out.
    pub(crate) fn end(&mut self, id: &str, time: u64, is_lapse: bool) -> bool {
        let at = self.open.iter().position(|it| it.id == id && (it.end <= time) == is_lapse);
        at.map(|at| self.open.remove(at).lock).map(|lock| self.grant(lock)).is_some()
    }

    pub(super) fn is_valid_token(&self, token: u64, time: u64) -> bool {
        self.open.iter().any(|it| it.token == Some(token) && time < it.end)
    }

    pub(crate) fn queues(&self) -> Queues {
        let mut all: Queues =
            self.open.iter().map(|it| (it.lock.into(), it.id.clone(), it.token)).collect();
        all.sort_by(|a, b| a.0.cmp(&b.0));
        all
    }

    fn grant(&mut self, lock: &str) {
        if let Some(oldest @ Request { token: None, .. }) =
            self.open.iter_mut().find(|it| it.lock == lock)
        {
            self.tokens += 1;
            oldest.token = Some(self.tokens);
        }
    }
}
