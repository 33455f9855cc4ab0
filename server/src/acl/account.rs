//! What the clients of one user share, so that a change to the user reaches all of them at once.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::User;
use crate::spec::ChannelKind;

pub(super) struct Account {
    name: Vec<u8>,
    user: RefCell<Rc<User>>,
    standing: Cell<Standing>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    /// There is nothing that the user may not do.
    Unrestricted,
    Restricted,
    Removed,
}

impl Account {
    pub fn new(user: Rc<User>) -> Self {
        Self { name: user.name.clone(), standing: Standing::of(&user).into(), user: user.into() }
    }

    pub fn user(&self) -> Rc<User> {
        self.user.borrow().clone()
    }

    pub fn replace(&self, user: Rc<User>) {
        self.standing.set(Standing::of(&user));
        self.user.replace(user);
    }

    /// From now on it allows nothing, so that the rest of a transaction does not run with the old
    /// rights.
    pub fn close(&self) {
        self.replace(Rc::new(User::nobody()));
        self.standing.set(Standing::Removed);
    }
}

impl Standing {
    fn of(user: &User) -> Self {
        if user.may_do_everything() { Self::Unrestricted } else { Self::Restricted }
    }
}

/// The ACL user that a client is authenticated as. An internal client has no user, and may do
/// everything.
#[derive(Clone, Default)]
pub struct Login(Option<Rc<Account>>);

impl Login {
    pub(super) fn of(account: &Rc<Account>) -> Self {
        Self(Some(account.clone()))
    }

    pub fn user_name(&self) -> Option<&[u8]> {
        self.0.as_ref().map(|account| &account.name[..])
    }

    /// Whether its user has been deleted.
    pub fn is_removed(&self) -> bool {
        self.0.as_ref().is_some_and(|account| account.standing.get() == Standing::Removed)
    }

    /// Whether it may stay subscribed to a channel or a pattern.
    pub fn may_subscribe(&self, kind: ChannelKind, name: &[u8]) -> bool {
        self.restricted_user().is_none_or(|user| user.may_subscribe(kind, name))
    }

    /// The user, unless there is nothing to check.
    #[inline]
    pub fn restricted_user(&self) -> Option<Rc<User>> {
        let account = self.0.as_ref()?;
        (account.standing.get() != Standing::Unrestricted).then(|| account.user())
    }
}
