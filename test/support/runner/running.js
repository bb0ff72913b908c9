/** The test of the file that is being run, followed by its subtests that are under way. */
export const running = []
