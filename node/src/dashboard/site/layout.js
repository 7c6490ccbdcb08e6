// Where to draw each bus: at its coordinates, or else as a diagram in which the longest run of cable goes straight on.

/** A spanning tree from the supply: the buses in the order reached, and each one's parent, feeding line and depth. */
function spanningTree({ buses, lines, supply_bus }) {
  const neighbours = buses.map(() => []);
  lines.forEach(([from, to], line) => {
    neighbours[from].push([to, line]);
    neighbours[to].push([from, line]);
  });
  const order = [supply_bus ?? 0];
  const nodes = buses.map(() => null);
  nodes[order[0]] = { parent: null, line: null, depth: 0, children: [], reach: 0 };
  for (const bus of order) {
    for (const [next, line] of neighbours[bus]) {
      if (nodes[next]) continue;
      nodes[next] = { parent: bus, line, depth: nodes[bus].depth + 1, children: [], reach: 0 };
      nodes[bus].children.push(next);
      order.push(next);
    }
  }
  for (const bus of order.toReversed()) {
    const node = nodes[bus];
    node.children.sort((a, b) => nodes[b].reach - nodes[a].reach);
    node.reach = node.children.length ? nodes[node.children[0]].reach : node.depth;
  }
  return { order, nodes };
}

/** Each run takes the nearest free row. Far branches go first, so that nearer ones pass outside them and none cross. */
function diagram({ order, nodes }) {
  const places = nodes.map(() => [0, 0]);
  const taken = { 1: [], [-1]: [] };
  const waiting = [{ head: order[0], side: 0 }];
  while (waiting.length) {
    let { head, side } = waiting.pop();
    const [from, to] = [Math.max(0, nodes[head].depth - 1), nodes[head].reach];
    const free = (side) => taken[side].slice(from + 1, to + 1).reduce((a, b) => Math.max(a, b), 0) + 1;
    const isTrunk = head === order[0];
    if (!isTrunk && side === 0) side = free(1) <= free(-1) ? 1 : -1;
    const row = isTrunk ? 0 : free(side);
    for (let depth = from + 1; depth <= to && !isTrunk; depth++) taken[side][depth] = row;
    for (let bus = head; bus !== undefined; bus = nodes[bus].children[0]) {
      // A run stops short, to leave room for a branch that starts where it ends.
      places[bus] = [nodes[bus].depth - (nodes[bus].children.length ? 0 : 0.4), side * row];
      for (const branch of nodes[bus].children.slice(1)) waiting.push({ head: branch, side });
    }
  }
  return places;
}

/** `places` are x and y for each bus, with y upwards. Only a diagram may be stretched. */
export function layOut(feeder) {
  const tree = spanningTree(feeder);
  const given = feeder.buses.filter((bus) => bus.at);
  const isDiagram = given.length * 2 <= feeder.buses.length || new Set(given.map((bus) => String(bus.at))).size < 2;
  const places = isDiagram ? diagram(tree) : feeder.buses.map((bus) => bus.at);
  // A bus without coordinates sits on the one that feeds it, and the first of all on the nearest that has some.
  for (const bus of tree.order) {
    places[bus] ??= places[tree.nodes[bus].parent] ?? places[tree.order.find((other) => places[other])];
  }
  return { places, isDiagram, nodes: tree.nodes };
}
