const SYNC_SECONDS = 15;
const TOLERANCE = 0.1;

/**
 * Kubernetes' rule for an AverageValue metric, with a ScaledObject's bounds and behaviour. Each call
 * of the result is one sync period later than the last, and gives the replicas to have.
 */
export function autoscalerOf({ minReplicaCount, maxReplicaCount, triggers, advanced }) {
  const target = Number(triggers[0].metadata.targetQueryValue);
  const { scaleUp, scaleDown } = advanced.horizontalPodAutoscalerConfig.behavior;
  const history = [];
  const within = (seconds) => history.slice(-Math.max(1, seconds / SYNC_SECONDS));
  const wantedIn = (rules) => within(rules.stabilizationWindowSeconds).map((sync) => sync.wanted);

  const reachable = ({ policies }, direction) =>
    policies.map(({ type, value, periodSeconds }) => {
      const [{ replicas }] = within(periodSeconds);
      return replicas + direction * (type === "Pods" ? value : Math.ceil((replicas * value) / 100));
    });

  return (replicas, depth) => {
    const isNear = Math.abs(depth / (target * replicas) - 1) <= TOLERANCE;
    history.push({ replicas, wanted: isNear ? replicas : Math.ceil(depth / target) });

    const atLeast = Math.min(...wantedIn(scaleUp), Math.max(...reachable(scaleUp, +1)));
    const atMost = Math.max(...wantedIn(scaleDown), Math.min(...reachable(scaleDown, -1)));
    const next = atLeast > replicas ? atLeast : Math.min(replicas, atMost);
    return Math.max(minReplicaCount, Math.min(maxReplicaCount, next));
  };
}
