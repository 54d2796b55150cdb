import { type RequestOptions, type Snapshot, watchRuns } from 'fastify-waiter/client'
import { type ReactNode, useEffect, useState } from 'react'

/** `mount` is such as https://api.example.com/waiter */
export function Runs({ mount, options }: { mount: string; options?: RequestOptions }): ReactNode {
  const [runs, setRuns] = useState<Snapshot[]>([])
  useEffect(() => watchRuns(mount, setRuns, options), [mount, options])
  return runs.map((run) => (
    <p key={run.id}>
      {run.title}: {run.status} <progress max={100} value={run.percentage ?? undefined} />
    </p>
  ))
}
