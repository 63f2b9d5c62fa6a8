//! The memory that this process may use, shared out among the plans under way. Running out would abort them all.

use std::sync::{Mutex, PoisonError};

use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

/// While all plans together need less, the system is not asked.
const TRIFLE: u64 = 64 << 20;
/// Address space that holds no data: the program, the threads' stacks and the allocator's spare room.
const SPARE_ADDRESSES: u64 = 512 << 20;

static PLANS: Plans = Plans::new();

/// Why a plan has no room. Sizes are in bytes.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum NoRoom {
    #[error(
        "the plan needs about {} MB of memory, and this process can have {} MB; \
         use fewer slots, merge alike devices or microgrids, or give it more memory",
        needed >> 20, room >> 20
    )]
    Never { needed: u64, room: u64 },
    #[error(
        "the plan needs about {} MB of memory, and other plans hold {} of the {} MB that this process can have; \
         send it again once they are dispatched or their runs closed",
        needed >> 20, held >> 20, room >> 20
    )]
    NotNow { needed: u64, held: u64, room: u64 },
}

/// Holds its bytes until it is dropped.
#[derive(Debug)]
pub struct Reservation(&'static Plans, u64);

pub fn reserve(bytes: u64) -> Result<Reservation, NoRoom> {
    PLANS.reserve(bytes, measure)
}

/// What is reserved, and the most that ever was.
#[derive(Debug)]
struct Plans(Mutex<(u64, u64)>);

impl Plans {
    const fn new() -> Self {
        Self(Mutex::new((0, 0)))
    }

    fn reserve(&'static self, needed: u64, measure: impl Fn() -> Option<Usage>) -> Result<Reservation, NoRoom> {
        let (held, most) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(Usage { resident, limit }) = (*held + needed > TRIFLE).then(measure).flatten() {
            // The allocator keeps what earlier plans freed for the next. The rest is scenario, ledgers and what runs have learnt.
            let room = limit.saturating_sub(resident.saturating_sub(*most));
            if needed > room {
                return Err(NoRoom::Never { needed, room });
            } else if *held + needed > room {
                return Err(NoRoom::NotNow { needed, held: *held, room });
            }
        }
        *held += needed;
        *most = (*most).max(*held);
        Ok(Reservation(self, needed))
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner).0 -= self.1;
    }
}

struct Usage {
    resident: u64,
    /// The least of what the machine, the control group and the resource limits allow.
    limit: u64,
}

fn measure() -> Option<Usage> {
    let (mut system, own) = (System::new(), sysinfo::get_current_pid().ok()?);
    system.refresh_memory();
    let what = ProcessRefreshKind::nothing().without_tasks().with_memory();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[own]), false, what);
    let process = system.process(own)?;
    let in_group = process.cgroup_limits().map_or(u64::MAX, |group| group.total_memory.saturating_sub(group.rss));
    let free = (system.available_memory() + system.free_swap()).min(in_group);
    Some(Usage {
        resident: process.memory(),
        limit: (process.memory() + free).min(addresses().saturating_sub(SPARE_ADDRESSES)),
    })
}

#[cfg(unix)]
fn addresses() -> u64 {
    [rlimit::Resource::AS, rlimit::Resource::DATA]
        .iter()
        .filter_map(|limit| limit.get_soft().ok())
        .min()
        .unwrap_or(u64::MAX)
}

#[cfg(not(unix))]
fn addresses() -> u64 {
    u64::MAX
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plans_share_what_the_rest_of_the_process_leaves() {
        static PLANS: Plans = Plans::new();
        const GB: u64 = 1 << 30;
        let reserve =
            |size, resident| PLANS.reserve(size * GB, || Some(Usage { resident: resident * GB, limit: 10 * GB }));
        assert_eq!(reserve(9, 2).unwrap_err(), NoRoom::Never { needed: 9 * GB, room: 8 * GB });
        let first = reserve(5, 2).unwrap();
        // It counts before it has touched its memory, and only once after.
        assert!(matches!(reserve(6, 2), Err(NoRoom::NotNow { .. })));
        drop(reserve(3, 7).unwrap());
        drop(first);
        reserve(8, 7).unwrap();
    }
}
