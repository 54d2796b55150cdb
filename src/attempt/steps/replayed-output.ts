import { Failure } from '../failure.js'

/** Where the job's code is now. `replaying` means outside any step, and before the last step that is already saved. */
export type StepPosition = 'in a step' | 'between steps' | 'replaying'

/**
 * The code between steps runs again when a run resumes, but what it wrote is in the checkpoint already. This wraps
 * a writer so that those writes are dropped, and calls `onDropped` for each.
 */
export function replayedOutput(writer: object, where: () => StepPosition, onDropped: () => void): object {
  const wrap = (name: string, method: (...args: unknown[]) => unknown) =>
    function call(...args: unknown[]): unknown {
      if (name === 'stream' && where() !== 'in a step')
        throw new Failure(
          'mistake',
          'Call `output.stream()` within a step, because a stream cannot outlast one.',
        )
      if (name === 'sheet') return replayedOutput(method.apply(writer, args) as object, where, onDropped)
      if (where() !== 'replaying') return method.apply(writer, args)
      onDropped()
      return Promise.resolve()
    }
  return Object.fromEntries(Object.entries(writer).map(([name, method]) => [name, wrap(name, method)]))
}
