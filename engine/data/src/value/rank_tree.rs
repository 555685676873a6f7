//! A sequence with logarithmic access by position: a B-tree whose branches count what is below them.
//!
//! Nodes are shared between clones, and a write copies only its own path. If the caller keeps the
//! sequence sorted, [`RankTree::partition_point`] searches it.

use std::ops::Range;
use triomphe::Arc;

const MAX_WIDTH: usize = 64;
const MIN_WIDTH: usize = MAX_WIDTH / 4;

#[derive(Clone)]
pub struct RankTree<T> {
    root: Node<T>,
    len: usize,
}

#[derive(Clone)]
enum Node<T> {
    Leaf(Vec<T>),
    Branch(Vec<Child<T>>),
}

/// Never empty.
#[derive(Clone)]
struct Child<T> {
    first: T,
    len: usize,
    node: Arc<Node<T>>,
}

impl<T> Default for RankTree<T> {
    fn default() -> Self {
        Self { root: Node::Leaf(Vec::new()), len: 0 }
    }
}

impl<T: Clone> RankTree<T> {
    /// The number of leading elements for which `is_before` is true.
    pub fn partition_point(&self, is_before: impl Fn(&T) -> bool) -> usize {
        let (mut node, mut rank) = (&self.root, 0);
        loop {
            match node {
                Node::Leaf(elements) => return rank + elements.partition_point(is_before),
                Node::Branch(children) => {
                    let index =
                        children.partition_point(|child| is_before(&child.first)).saturating_sub(1);
                    rank += children[..index].iter().map(|child| child.len).sum::<usize>();
                    node = &children[index].node;
                }
            }
        }
    }

    pub fn insert(&mut self, rank: usize, element: T) {
        self.root.insert(rank, element);
        self.len += 1;
        if self.root.width() > MAX_WIDTH {
            let upper = self.root.split();
            let lower = std::mem::replace(&mut self.root, Node::Leaf(Vec::new()));
            self.root = Node::Branch(vec![Child::new(lower), Child::new(upper)]);
        }
    }

    pub fn remove(&mut self, rank: usize) -> T {
        let element = self.root.remove(rank);
        self.len -= 1;
        if let Node::Branch(children) = &mut self.root
            && children.len() == 1
        {
            self.root = Arc::unwrap_or_clone(children.remove(0).node);
        }
        element
    }

    pub fn replace(&mut self, mut rank: usize, element: T) {
        let mut node = &mut self.root;
        loop {
            match node {
                Node::Leaf(elements) => return elements[rank] = element,
                Node::Branch(children) => {
                    let index = descend(children, &mut rank);
                    if rank == 0 {
                        children[index].first = element.clone();
                    }
                    node = Arc::make_mut(&mut children[index].node);
                }
            }
        }
    }

    pub fn range(&self, ranks: Range<usize>) -> Iter<'_, T> {
        assert!(ranks.end <= self.len);
        Iter { tree: self, ranks, front: &[], back: &[] }
    }

    /// The leaf that holds a rank, and the index within it.
    fn leaf(&self, mut rank: usize) -> (&[T], usize) {
        let mut node = &self.root;
        loop {
            match node {
                Node::Leaf(elements) => return (elements, rank),
                Node::Branch(children) => node = &children[descend(children, &mut rank)].node,
            }
        }
    }
}

/// The child that holds a rank, or the last for the rank past the end. The rank is made relative to it.
fn descend<T>(children: &[Child<T>], rank: &mut usize) -> usize {
    let mut index = 0;
    while index + 1 < children.len() && *rank >= children[index].len {
        *rank -= children[index].len;
        index += 1;
    }
    index
}

impl<T: Clone> Node<T> {
    fn width(&self) -> usize {
        match self {
            Self::Leaf(elements) => elements.len(),
            Self::Branch(children) => children.len(),
        }
    }

    fn first(&self) -> &T {
        match self {
            Self::Leaf(elements) => &elements[0],
            Self::Branch(children) => &children[0].first,
        }
    }

    fn insert(&mut self, mut rank: usize, element: T) {
        let children = match self {
            Self::Leaf(elements) => return insert_without_doubling(elements, rank, element),
            Self::Branch(children) => children,
        };
        let index = descend(children, &mut rank);
        let child = &mut children[index];
        if rank == 0 {
            child.first = element.clone();
        }
        child.len += 1;
        Arc::make_mut(&mut child.node).insert(rank, element);
        split_if_wide(children, index);
    }

    fn remove(&mut self, mut rank: usize) -> T {
        let children = match self {
            Self::Leaf(elements) => return elements.remove(rank),
            Self::Branch(children) => children,
        };
        let index = descend(children, &mut rank);
        let child = &mut children[index];
        let element = Arc::make_mut(&mut child.node).remove(rank);
        child.len -= 1;
        if rank == 0 {
            child.first = child.node.first().clone();
        }
        if child.node.width() < MIN_WIDTH {
            let lower = index.saturating_sub(1);
            let upper = children.remove(lower + 1);
            children[lower].len += upper.len;
            Arc::make_mut(&mut children[lower].node).append(Arc::unwrap_or_clone(upper.node));
            split_if_wide(children, lower);
        }
        element
    }

    fn split(&mut self) -> Self {
        fn upper_half<E>(all: &mut Vec<E>) -> Vec<E> {
            let upper = all.split_off(all.len() / 2);
            all.shrink_to_fit();
            upper
        }
        match self {
            Self::Leaf(elements) => Self::Leaf(upper_half(elements)),
            Self::Branch(children) => Self::Branch(upper_half(children)),
        }
    }

    fn append(&mut self, sibling: Self) {
        match (self, sibling) {
            (Self::Leaf(elements), Self::Leaf(more)) => elements.extend(more),
            (Self::Branch(children), Self::Branch(more)) => children.extend(more),
            _ => unreachable!("all leaves are at one depth"),
        }
    }
}

fn split_if_wide<T: Clone>(children: &mut Vec<Child<T>>, index: usize) {
    if children[index].node.width() > MAX_WIDTH {
        let upper = Child::new(Arc::make_mut(&mut children[index].node).split());
        children[index].len -= upper.len;
        insert_without_doubling(children, index + 1, upper);
    }
}

/// Grows the vector in small steps, because doubling would leave most nodes half empty.
fn insert_without_doubling<E>(all: &mut Vec<E>, index: usize, element: E) {
    if all.len() == all.capacity() {
        all.reserve_exact(8);
    }
    all.insert(index, element);
}

impl<T: Clone> Child<T> {
    fn new(node: Node<T>) -> Self {
        let len = match &node {
            Node::Leaf(elements) => elements.len(),
            Node::Branch(children) => children.iter().map(|child| child.len).sum(),
        };
        Self { first: node.first().clone(), len, node: Arc::new(node) }
    }
}

pub struct Iter<'a, T> {
    tree: &'a RankTree<T>,
    ranks: Range<usize>,
    /// What is left of the leaves at each end. They may reach past `ranks`.
    front: &'a [T],
    back: &'a [T],
}

impl<'a, T: Clone> Iterator for Iter<'a, T> {
    type Item = &'a T;

    fn next(&mut self) -> Option<&'a T> {
        let rank = self.ranks.next()?;
        if self.front.is_empty() {
            let (leaf, index) = self.tree.leaf(rank);
            self.front = &leaf[index..];
        }
        self.front.split_off_first()
    }
}

impl<T: Clone> DoubleEndedIterator for Iter<'_, T> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let rank = self.ranks.next_back()?;
        if self.back.is_empty() {
            let (leaf, index) = self.tree.leaf(rank);
            self.back = &leaf[..=index];
        }
        self.back.split_off_last()
    }
}
